from tests.mutants.listing import mutants
from tests.rigs import ROOT


def test_every_listed_safeguard_and_its_test_are_still_in_the_source():
    def is_stale(mutant):
        test_file, _, name = mutant.test.partition("::")
        has_test = name.partition("[")[0] in (ROOT / test_file).read_text("utf-8")
        return not has_test or (ROOT / mutant.file).read_text("utf-8").count(mutant.safeguard) != 1

    assert list(filter(is_stale, mutants())) == []
