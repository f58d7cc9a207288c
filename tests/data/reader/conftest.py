import pytest

from plantest.data.reader import read_data


@pytest.fixture
def read(tmp_path):
    """Read each text, or bytes, as a file. In a text, " / " stands for a line end."""

    def read(*contents, **options):
        paths = [tmp_path / f"export{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            text = content if isinstance(content, bytes) else f"{content}\n".replace(" / ", "\n").encode()
            path.write_bytes(text)
        return read_data(paths, **options)

    return read
