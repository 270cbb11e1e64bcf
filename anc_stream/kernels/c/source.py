"""Read the comments of Python source, which the syntax tree alone has lost."""

import ast
import functools
import io
import linecache
import tokenize
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Remarks:
    """`Remarks` hold what the source says of a declaration."""

    headings: tuple[tuple[str, ...], ...] = ()  # comments above, which its neighbours may share
    beside: str = ""
    line: int = 0
    column: int = field(default=0, compare=False)


class CommentedSource:
    def __init__(self, text: str) -> None:
        self.tree, self._lines = ast.parse(text), text.splitlines()
        self._own_line: dict[int, str] = {}
        self._trailing: dict[int, str] = {}
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type == tokenize.COMMENT:
                is_alone = token.line.lstrip().startswith("#")
                comments = self._own_line if is_alone else self._trailing
                comments[token.start[0]] = token.string.lstrip("# ")

    def above(self, line: int) -> tuple[str, ...]:
        comment = self._own_line.get(line - 1)
        return () if comment is None else (*self.above(line - 1), comment)

    def beside(self, line: int) -> str:
        return self._trailing.get(line, "")

    def _remarks(self, line: int, *, is_field: bool) -> Remarks:
        """Find a line's comments and its paragraph's heading: among fields, the latest title."""
        first = line
        while first > 1 and self._lines[first - 2].strip():
            first -= 1
        headings = [
            self.above(each)
            for each in range(first, line + 1)
            if each not in self._own_line and self.above(each)
        ]
        opening = headings[:1] if first in self._own_line else []
        titles = [each for each in headings if not each[-1].endswith(".")]
        kept = [*(titles[-1:] if is_field else opening), self.above(line)]
        return Remarks(tuple(dict.fromkeys(filter(None, kept))), self.beside(line), line)

    def fields(self, class_name: str) -> dict[str, Remarks]:
        return {
            ast.unparse(statement.target): self._remarks(statement.lineno, is_field=True)
            for node in self.tree.body
            if isinstance(node, ast.ClassDef) and node.name == class_name
            for statement in node.body
            if isinstance(statement, ast.AnnAssign)
        }

    @functools.cached_property
    def constants(self) -> dict[str, Remarks]:
        return {
            name.id: replace(
                self._remarks(statement.lineno, is_field=False), column=name.col_offset
            )
            for statement in self.tree.body
            if isinstance(statement, ast.Assign)
            for name in ast.walk(statement.targets[0])
            if isinstance(name, ast.Name)
        }

    @functools.cached_property
    def imports(self) -> dict[str, str]:
        """This gives the module that each name is imported from."""
        return {
            alias.name: statement.module
            for statement in self.tree.body
            if isinstance(statement, ast.ImportFrom) and statement.module
            for alias in statement.names
        }


@functools.lru_cache(maxsize=128)
def _parsed(lines: tuple[str, ...]) -> CommentedSource:
    return CommentedSource("".join(lines))


def commented_source(file: str) -> CommentedSource:
    """Return a file as it was loaded, which `linecache` knows even of a user's."""
    return _parsed(tuple(linecache.getlines(file)))
