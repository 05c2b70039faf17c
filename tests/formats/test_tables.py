import pytest

from artasr.errors import InputError
from artasr.formats.tables import read_genders


def genders(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "speakers.csv"
    path.write_bytes(text.encode(encoding))
    return read_genders(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "speaker,gender\nZoé,f\n007,m",
        "speaker,gender\nZoe\u0301,f\n007,m\nZoé,female\n007,?\n",
        "Speaker;SEX;notes\r\nZoé;Female;a, b\r\n007;MAN;\r\n",
        "age\tgender\tspeaker\n30\tW\tZoé\n\tmale\t007\n",
        "sep=|\nspeaker|gender\nZoé|woman\n007|M\n",
        'sep=;\n"speaker";"gender";"notes"\n"Zoé";"f";"two\nlines; ""quoted"""\n"007";"m";""\n',
        ' speaker , gender ,,\n\n Zoé\u00a0, "f" ,,\n,,,\n007,m,,,,\n\n',
        "Speaker;;\n;;\n# columns: id,speaker,gender\nspeaker;gender;\nZoé;f;\n007;m;\n",
        "#,speaker,gender\n1,Zoé,f\n#,speaker,gender\n2,007,m\n",
        ",speaker,sex,gender\n0,Zoé,x,f\n1,007,x,m\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    assert genders(tmp_path, text, encoding) == {"Zoé": "f", "007": "m"}


def test_unknown_genders_are_left_out_and_others_kept(tmp_path):
    text = "speaker,gender\na,\nb,?\nc,Unknown\nd,N/A\ne,NA\nf\ng,Non-Binary\n"
    assert genders(tmp_path, text) == {"g": "non-binary"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: no header"),
        ("# note\nann,f\n", "line 2: no header .* 'speaker' and 'gender' or 'sex'"),
        ("speaker,gender\n\n", "line 1: no rows"),
        ("speaker,gender,Gender\nann,f,m\n", "line 1: two columns are named 'gender'"),
        (
            'speaker,gender,notes\nann,f,"a\nb"\nann,m\n',
            "line 4: speaker 'ann' is 'm' here but 'f' on line 2",
        ),
        ("speaker,gender\nLee, Ann,f\n", "line 2: has 3 cells"),
        ("speaker,gender\nann;f\n", "line 2: is a single cell"),
        ("speaker,gender\n,f\n", "line 2: has no speaker"),
        ('speaker,gender,notes\nann,f,"shy\nbob,m,\n', "line 2: a cell never ends"),
        ('speaker,gender\nann,f\neve,"\nsue,"\n', "line 3: a quoted cell runs over"),
    ],
)
def test_bad_tables_name_the_line_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"speakers\.csv: {message}"):
        genders(tmp_path, text)


@pytest.mark.parametrize(
    "column", ["subject", "Subject ID", "participant", "speaker_id", "SpeakerID", "talker", "ID"]
)
def test_the_speakers_column_has_many_names(tmp_path, column):
    assert genders(tmp_path, f"{column},sex,age\nJW11,M,20\nJW13,F,21\n") == {"JW11": "m", "JW13": "f"}


def test_the_most_telling_of_those_names_is_taken(tmp_path):
    assert genders(tmp_path, "id,name,subject,sex\n1,Ann,JW13,F\n") == {"JW13": "f"}
