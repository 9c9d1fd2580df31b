from multiaplf.operations.check import check


def checked(workspace):
    """The texts of a check's lines, by their verdict."""
    texts = {verdict: [] for verdict in ("ok", "note", "warning", "FAILED")}
    for line in check(workspace):
        texts[line.verdict].append(" ".join(str(line).split()[1:]))
    return texts


def failures(workspace, subject=""):
    return [text for text in checked(workspace)["FAILED"] if text.startswith(subject)]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
