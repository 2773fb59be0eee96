"""Runs the `$` commands of the README and the docs, to redraw their pictures and rewrite the output that they show.

Usage: refresh_docs.py [PAGE ...], with asym on the PATH. It needs a Unix shell.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def transcript(block: str, folder: str) -> str:
    """Each command of a console block, with what it prints now."""
    lines = []
    for command in re.findall(r"^\$ (.*)$", block, re.MULTILINE):
        done = subprocess.run(
            command, shell=True, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
        )
        if done.returncode:
            sys.exit(f"failed: {command}\n{done.stdout}")
        lines.append(f"$ {command}\n{done.stdout}")
    return f"```console\n{''.join(lines)}```"


def refresh(page: Path) -> None:
    # A scratch folder keeps the commands' other files out of the project.
    with tempfile.TemporaryDirectory() as folder:
        for shared in ("examples", "figures"):
            Path(folder, shared).symlink_to(ROOT / shared)
        text = page.read_text(encoding="utf-8")
        text = re.sub(r"```console\n(.*?)```", lambda block: transcript(block[1], folder), text, flags=re.DOTALL)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:]) if sys.argv[1:] else [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        refresh(path)
