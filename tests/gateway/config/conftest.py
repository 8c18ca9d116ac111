import textwrap

import pytest

from gateway.config.load import check_site


@pytest.fixture
def check(tmp_path):
    """Saves a site, whose text starts on line 2, and checks it. `m_csv` is saved as m.csv."""

    def check(text, **files):
        for name, content in files.items():
            data = content.encode() if isinstance(content, str) else content
            (tmp_path / name.replace("_", ".")).write_bytes(data)
        path = tmp_path / "site.yaml"
        path.write_text("version: 1\n" + textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return check_site(path)

    return check


@pytest.fixture
def check_mapping(check):
    def check_mapping(table, device="driver: toy, address: 1"):
        site = f"lines: {{a: {{port: COM1, devices: {{d: {{{device}, mapping: m.csv}}}}}}}}"
        return check(site, m_csv=table)

    return check_mapping
