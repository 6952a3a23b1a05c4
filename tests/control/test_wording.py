from recoord.control.reasons import Facts, Plain
from recoord.control.wording import PLAIN_WORDS, WORDINGS


def test_every_reason_has_its_words():
    assert set(PLAIN_WORDS) == set(Plain) and set(WORDINGS) == set(Facts.__subclasses__())
