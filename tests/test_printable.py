from beatwire.printable import encodable, printable


def test_spaces_are_shown_as_spaces_and_controls_are_spelt_out():
    assert printable("99.9\u00a0%\x1b[2J\n\u2028") == "99.9 %\\x1b[2J\\n\\u2028"


def test_any_text_can_be_encoded():
    assert encodable("M\udcfcller \udc81\ud800 心") == "Müller \ufffd\ufffd 心"
