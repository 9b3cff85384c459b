import html
import json
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
SCRIPT = """<script>addEventListener("load", () => {
  const seen = {};
  %s
  document.body.innerHTML = "<pre id=seen></pre>";
  document.getElementById("seen").textContent = JSON.stringify(seen);
})</script>"""


@pytest.fixture
def browse(tmp_path):
    """Open a page, run a probe in it, and return what the probe put in `seen`."""
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")

    def run(path, probe):
        (page := tmp_path / "page.html").write_text(path.read_text() + SCRIPT % probe)
        flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
        flags += ["--disable-component-update", "--disable-sync", "--window-size=1440,1000"]
        flags += ["--host-resolver-rules=MAP * ~NOTFOUND", *["--no-sandbox"] * (os.geteuid() == 0)]
        command = [CHROMIUM, *flags, f"--user-data-dir={tmp_path}", "--dump-dom", page.as_uri()]
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
        return json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', done.stdout)[1]))

    return run
