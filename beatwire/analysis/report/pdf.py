"""The page as a PDF, printed by a browser that the user already has."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from beatwire.errors import BeatwireError

BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "microsoft-edge",
    "chrome",
    "msedge",
    *(
        f"/Applications/{name}.app/Contents/MacOS/{name}"
        for name in ("Chromium", "Google Chrome", "Microsoft Edge")
    ),
)
WINDOWS_FOLDERS = ("PROGRAMFILES", "PROGRAMFILES(X86)", "LOCALAPPDATA")
WINDOWS_BROWSERS = ("Google/Chrome/Application/chrome.exe", "Microsoft/Edge/Application/msedge.exe")
# No name or address resolves, and no proxy may resolve one in the browser's place.
OFFLINE = (
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-extensions",
    "--disable-sync",
)
QUIET = ("--headless", "--disable-gpu", "--no-first-run", "--password-store=basic", "--use-mock-keychain")
PATIENCE_S = 180
BY_HAND = "write the report as .html, open it in any browser, and print it to PDF at 100 %"


def find_browser() -> str:
    if named := os.environ.get("BEATWIRE_BROWSER"):
        if found := shutil.which(named):
            return found
        raise BeatwireError(f"BEATWIRE_BROWSER is {named}, which is no program; correct it, or {BY_HAND}")
    folders = filter(None, map(os.environ.get, WINDOWS_FOLDERS))
    for name in (*BROWSERS, *(str(Path(folder, rest)) for folder in folders for rest in WINDOWS_BROWSERS)):
        if found := shutil.which(name):
            return found
    raise BeatwireError(
        f"a PDF needs Chromium, Chrome or Edge, and none was found; install one, or {BY_HAND}"
    )


def print_page(page: bytes) -> bytes:
    browser = find_browser()
    # Ubuntu's Chromium is a snap, which sees neither /tmp nor hidden folders.
    within = Path.home() if Path("/snap/bin/chromium").exists() and "chromium" in browser else None
    with tempfile.TemporaryDirectory(prefix="beatwire-", dir=within, ignore_cleanup_errors=True) as folder:
        source, printed = Path(folder, "report.html"), Path(folder, "report.pdf")
        source.write_bytes(page.replace(b"</style>", b"@page { size: A4 }</style>", 1))
        command = [browser, *OFFLINE, *QUIET, f"--user-data-dir={Path(folder, 'profile')}"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            command.append("--no-sandbox")  # it will not start as root otherwise; the page holds no script
        command += ["--no-pdf-header-footer", f"--print-to-pdf={printed}", source.as_uri()]
        try:
            run = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=PATIENCE_S)
        except subprocess.TimeoutExpired:
            raise BeatwireError(f"{browser} printed nothing in {PATIENCE_S} s; {BY_HAND}") from None
        content = printed.read_bytes() if printed.is_file() else b""
    if not content.startswith(b"%PDF-"):
        said = run.stderr.decode(errors="replace").strip().splitlines()[-1:] or [f"status {run.returncode}"]
        raise BeatwireError(f"{browser} printed no PDF ({said[0][-200:]}); {BY_HAND}")
    return content
