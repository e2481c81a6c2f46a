"""An exported page in Chromium."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Page, sync_playwright

_QUIET = (
    "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync"
)
# Moves a slider, and gives the milliseconds until the page shows the answer.
_MOVE = """async ([index, stop]) => {
  const slider = document.querySelectorAll("#inputs input[type=range]")[index], start = performance.now();
  const shown = new Promise(resolve => addEventListener("answer", resolve, { once: true }));
  slider.value = stop;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
  await shown;
  const milliseconds = performance.now() - start;
  await new Promise(requestAnimationFrame);
  return milliseconds;
}"""


@contextmanager
def opened(file: Path, **device: Any) -> Iterator[tuple[Page, list[str]]]:
    """The page after its first answer; and its errors and further requests, as they come."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET.split())
        page, faults = browser.new_context(**device).new_page(), []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.on(
            "request",
            lambda it: None if it.url.startswith((file.as_uri(), "blob:")) else faults.append(it.url),
        )
        page.goto(file.as_uri())
        page.locator("#status", has_text="Solved").wait_for()
        yield page, faults


def move(page: Page, slider: int, share: float) -> float:
    """The seconds from a slider's move until the new picture, numbers and curves are in the page."""
    return page.evaluate(_MOVE, [slider, round(1000 * share)]) / 1000
