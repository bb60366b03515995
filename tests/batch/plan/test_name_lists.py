import os
from pathlib import Path

import pytest
from helpers import seeded
from hypothesis import example, given
from hypothesis import strategies as st

from lumakit.batch.plan.name_lists import parse_name_list, read_name_list
from lumakit.errors import UsageError

pytestmark = pytest.mark.usefixtures("here")
UNICODE_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
NAMES = st.text("ab ./-é写一\x0c\u2028", max_size=8).map(lambda stem: f"{stem}.png")


@seeded
@given(
    st.lists(NAMES, max_size=4),
    st.sampled_from(UNICODE_ENCODINGS),
    st.sampled_from(["\n", "\r\n", "\r", "\0"]),
    st.booleans(),
)
@example([], "utf-16-le", "\r\n", True)
def test_a_list_gives_its_names_and_no_others(names, encoding, ending, ends_last_name):
    text = ending.join(names) + ending * ends_last_name
    assert parse_name_list(text.encode(encoding), "list") == names


@seeded
@given(st.binary(max_size=30) | st.lists(st.sampled_from(b"\0\0a./\r\n\xff\xfe\xe9"), max_size=12).map(bytes))
def test_any_bytes_give_possible_names_or_one_line(data):
    try:
        names = parse_name_list(data, "list")
    except UsageError as error:
        assert str(error).startswith("list: ")
    else:
        assert all(name and b"\0" not in os.fsencode(name) for name in names)


@pytest.mark.parametrize(
    ("name", "code_page"),
    [
        ("café.png", "cp1252"),
        ("café.png", "cp850"),
        ("café.png", "mac-roman"),
        ("фото.png", "cp1251"),
        ("写真.png", "cp932"),
    ],
)
def test_a_code_page_is_found_by_the_files_that_exist(name, code_page):
    Path(name).touch()
    assert parse_name_list(f"a.png\r\n{name}\r\n".encode(code_page), "list") == ["a.png", name]


def test_a_code_page_is_not_guessed(caplog):
    assert parse_name_list(b"caf\xe9.png", "list") == ["caf\udce9.png"]
    assert "--list-encoding" in caplog.text
    Path("café.png").touch()
    Path("cafй.png").touch()
    with pytest.raises(UsageError, match="some files in cp1252 and others in cp1251"):
        parse_name_list(b"caf\xe9.png", "list")
    assert parse_name_list(b"caf\xe9.png", "list", "cp1251") == ["cafй.png"]


def test_single_letters_are_names_only_if_they_exist():
    assert parse_name_list(b"i\0n\0", "list") == ["in"]
    os.mkdir("i")
    os.mkdir("n")
    assert parse_name_list(b"i\0n\0", "list") == ["i", "n"]


def test_a_carriage_return_inside_a_line_belongs_to_the_name():
    assert parse_name_list(b"a\rb.png\n", "list") == ["a\rb.png"]


def test_spaces_that_end_a_line_count_only_if_a_file_has_them():
    Path("a.png ").touch()
    assert parse_name_list(b"a.png \r\nb.png \r\n", "list") == ["a.png ", "b.png"]


def test_the_folders_that_find_prints_are_not_searched():
    for folder in ("d/changed", "other"):
        os.makedirs(folder)
    Path("list").write_text("d\nd/a.png\nd/changed\nother\n-\n")
    assert read_name_list("list", max_megabytes=1) == ["d/a.png", "other", "./-"]


def test_an_endless_list_is_refused():
    with pytest.raises(UsageError, match="over the limit of 2 MB; raise it with --max-list-mb"):
        read_name_list("/dev/zero", max_megabytes=2)
