"""Write the reference pages again from the source: `python -m manual`."""

from manual.reference import FOLDER, PAGES

for name, make in PAGES.items():
    (FOLDER / name).write_text(make(), encoding="utf-8")
    print(f"Wrote {FOLDER / name}")
