import pytest

from artasr import InputError
from artasr.formats.arpa import read_arpa
from artasr.formats.text import legacy_encoding, read_text

FOREIGN = {
    "gbk": ["是", "是 的", "一 二 三", "我 可 以", "one 可 two", "我的iPhone", "這 個"],
    "big5": ["你", "你 好", "一 二 三", "動作", "謝謝你"],
    "shift_jis": ["はい", "は い", "テスト", "日本語", "名前", "ﾃｽﾄ"],
    "euc_jp": ["はい", "日 本"],
    "iso2022_jp": ["はい"],
    "euc_kr": ["네", "안 녕", "안녕하세요"],
    "cp1251": ["да", "он и мы"],
    "koi8_r": ["да"],
    "cp1253": ["το να"],
    "cp1255": ["לא"],
    "cp1250": ["přeji hezký den", "děkuji vám", "što ćeš čekati", "első három"],
    "cp1254": ["teşekkür ederim", "nasılsın"],
    "cp1257": ["ačiū, aš žinau"],
    "mac_roman": ["un café noir"],
}
WESTERN = [
    "él",
    "År.",
    "à",
    "«à demain…»",
    "«\xa0oui\xa0»",
    "hyvää yötä",
    "öö",
    "10×15",
    "20 °C, 5 €, £3, 1º e 2ª, ½ kg",
    "põe as canções aí",
    "sûr, à côté",
    "þá er það nýr dagur",
    "føroyskt mál við",
    "i dTír na hÉireann",
    "col·lecció",
    "„Grüße“ – ‚schön‘",
    "this ð i s\nich i ç\nfür f ü r",
    "così è più",
]


@pytest.mark.parametrize(("encoding", "text"), [(name, text) for name in FOREIGN for text in FOREIGN[name]])
def test_another_code_page_is_never_garbled(tmp_path, encoding, text):
    (path := tmp_path / "a.txt").write_bytes(f"{text}\r\n".encode(encoding))
    with pytest.raises(InputError, match=r"a\.txt: .*--encoding.*gbk, big5, shift_jis"):
        read_text(path)
    with legacy_encoding(encoding):
        assert read_text(path) == f"{text}\n"


@pytest.mark.parametrize("text", WESTERN)
def test_western_text_is_read_with_a_warning(tmp_path, caplog, text):
    (path := tmp_path / "a.txt").write_bytes(text.encode("cp1252"))
    assert read_text(path) == text and "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("text", "saved_as"), [("十一", "gbk"), ("谢谢", "gbk"), ("十一", "utf-8"), ("café", "utf-8")]
)
def test_a_named_code_page_counts_even_where_its_bytes_pass_for_utf8(tmp_path, text, saved_as):
    (path := tmp_path / "a.txt").write_bytes(text.encode(saved_as))
    path.read_bytes().decode()
    with legacy_encoding("gbk"):
        assert read_text(path) == text


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"Trie Language Model\3", "binary Sphinx language model; .*sphinx_lm_convert"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "binary Sphinx language model; .*sphinx_lm_convert"),
        (b"\0\0\0\x11Darpa Trigram LM\0", "binary Sphinx language model; .*sphinx_lm_convert"),
        (b"mmap lm http://kheafield.com/code format version 5\n\0", "binary KenLM .*; use the ARPA file"),
        (b"\xd6\xfd\xb2\x7e\6\0\0\0vector", "OpenFst"),
        (b"7z\xbc\xaf\0", "unpack it"),
    ],
)
@pytest.mark.parametrize("size", [1000, 3 * 10**9])
def test_a_binary_language_model_is_named(tmp_path, start, message, size):
    with (path := tmp_path / "a.lm").open("wb") as file:
        file.write(start)
        file.truncate(size)  # sparse
    with pytest.raises(InputError, match=message) as caught:
        read_arpa(path)
    assert "UTF-8" not in str(caught.value)
