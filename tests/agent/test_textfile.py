import codecs

import pytest

from meshtune_agent.errors import InputError
from meshtune_agent.textfile import read_text

TEXT = "name = 'mühle'\nmode = 'full'\n"


@pytest.fixture
def read(tmp_path):
    def read(raw):
        (tmp_path / "file").write_bytes(raw)
        return read_text(tmp_path / "file", 1000)

    return read


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_file_reads_alike_however_it_was_saved(read, mark, encoding, ending):
    assert read(mark + TEXT.replace("\n", ending).encode(encoding)) == TEXT


def test_a_stray_byte_is_refused_with_its_line(read):
    with pytest.raises(InputError, match="line 3: not UTF-8"):
        read(TEXT.encode() + b"# \xfc\n")


def test_a_file_over_the_limit_is_refused(read):
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(bytes(1001))
