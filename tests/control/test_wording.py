from recoord.control.reasons import Facts, Plain
from recoord.control.wording import WORDINGS, words


def test_every_reason_has_its_words():
    assert all(isinstance(words(reason), str) and words(reason) for reason in Plain)
    assert set(WORDINGS) == set(Facts.__subclasses__())
