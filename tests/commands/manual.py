"""The pages of the manual, and the examples in them."""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    remark: str  # from a comment just above it
    language: str
    text: str

    def __str__(self):
        return f"{self.page.name}:{self.line}"

    def remarked(self, opening):
        """The rest of its remark, if that opens so."""
        return self.remark.removeprefix(opening) if self.remark.startswith(opening) else None


def blocks(page, *languages):
    text = page.read_text()
    found = [Block(page, text.count("\n", 0, at.start(3)), *at.groups("")) for at in _BLOCK.finditer(text)]
    return [block for block in found if block.language in languages]
