"""Opening a page in headless Chromium, and measuring it with a script."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from contextlib import suppress
from urllib.parse import unquote

import psutil
import pytest

# A page's own policy blocks foreign scripts, so this one frames it at each width.
_PROBE = """<meta charset="utf-8"><script>
onload = async () => {
  let result = [];
  try {
    for (const frame of document.querySelectorAll("iframe")) {
      result.push(await (%s)(frame.contentDocument));
    }
  } catch (error) {
    result = error.stack;
  }
  console.log(`RESULT=${encodeURIComponent(JSON.stringify(result))}=END`);
};
</script>"""
_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--enable-logging=stderr"),
    "--window-size=1300,900",
)


def probe(page, measure, widths, folder, scripts=True):
    """What the JavaScript function `measure` returns for the document `page` at each width."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        if os.environ.get("CI") == "true":
            pytest.fail("CI must have chromium on PATH")
        pytest.skip("needs chromium on PATH")
    sandbox = "" if scripts else 'sandbox="allow-same-origin"'
    source = html.escape(page)
    frames = [f'<iframe {sandbox} width="{width}" srcdoc="{source}"></iframe>' for width in widths]
    path = folder / "probe.html"
    path.write_text(_PROBE % measure + "".join(frames), encoding="utf-8")
    command = [browser, *_FLAGS, f"--user-data-dir={folder / 'profile'}", path.as_uri()]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    log = []
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as process:

        def stop():
            with suppress(psutil.NoSuchProcess):
                for each in (process, *process.children(recursive=True)):
                    with suppress(psutil.NoSuchProcess):
                        each.kill()

        timeout = threading.Timer(120, stop)
        timeout.start()
        try:
            for line in process.stderr:
                if found := re.search("RESULT=(.*)=END", line):
                    assert not [each for each in log if "Uncaught" in each or "violates" in each]
                    return json.loads(unquote(found[1]))
                log.append(line)
        finally:
            timeout.cancel()
            stop()
    pytest.fail("The browser gave no result:\n" + "".join(log[-20:]))
