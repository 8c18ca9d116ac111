import { get, path } from "../api.js";
import { h } from "../dom.js";
import { failure } from "../jobs.js";
import { t } from "../language.js";
import { empty } from "../parts.js";
import { picture } from "../picture.js";
import { devicePage } from "./device_page.js";

const PERIOD = 5000;
const PATIENCE = 30_000;

const isBlank = ({ series, missing }) => !series.length && !missing.length;

export async function pictures(name) {
  const page = await devicePage(name, "pictures");
  const gallery = h("div.gallery");
  let [due, asking, health, drawn] = [0, false, null, null];

  function show(look, make) {
    if (look !== drawn) gallery.replaceChildren(...[make()].flat());
    drawn = look;
  }
  const wait = () => show("", () => h("div.card", empty(t("Reading the device…"), null, "reload")));

  async function ask() {
    const askedIn = health;
    asking = true;
    try {
      const answer = await get(path("devices", name, "pictures"), {}, PATIENCE);
      const cards = () =>
        answer.pictures
          .toSorted((a, b) => isBlank(a) - isBlank(b))
          .map((each) => h("div.card", picture(each)));
      if (askedIn === health) show(JSON.stringify(answer), cards);
    } catch (error) {
      show(error, () => failure(error));
    }
    [asking, due] = [false, askedIn === health ? Date.now() + PERIOD : 0];
  }

  async function refresh() {
    const { state, message } = await page.refresh();
    // Neither a change of health nor a tab that slept may leave an old picture standing.
    if (health !== state + message || (due && Date.now() > due + PATIENCE)) {
      [health, due] = [state + message, 0];
      wait();
    }
    if (!asking && Date.now() >= due) ask();
  }

  return page.view(refresh, gallery);
}
