import { change } from "./api.js";
import { field, showDialog } from "./dialog.js";
import { h } from "./dom.js";

export function askForLogin({ required = false, expired = false } = {}) {
  const user = h("input", {
    name: "user",
    autocomplete: "username",
    autocapitalize: "none",
    required: true,
  });
  const password = h("input", {
    name: "password",
    type: "password",
    autocomplete: "current-password",
    required: true,
  });
  const reason = required
    ? "This gateway shows nothing without a login."
    : "Changing anything needs a login.";
  showDialog({
    title: "Log in",
    subtitle: expired ? "Your login has ended." : reason,
    body: [field("User name", user), field("Password", password)],
    verb: "Log in",
    cancellable: !required,
    submit: () => change("session", { user: user.value.trim(), password: password.value }),
  });
}
