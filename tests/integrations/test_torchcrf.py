"""The PyTorch layer, against pytorch-crf, finite differences and enumeration."""

import copy
import itertools
import math
import pickle

import pytest
from seqeval.scheme import IOB2, IOBES, Tokens

torch = pytest.importorskip("torch")
peer = pytest.importorskip("torchcrf")

from crfopt.integrations import emissions as inference  # noqa: E402
from crfopt.integrations.torchcrf import CRF  # noqa: E402

close = torch.testing.assert_close
INF = math.inf
BIO = ["O", "B-X", "I-X", "B-Y", "I-Y"]


def random_case(count, lengths, dtype=torch.float64, scale=2.0, **options):
    """A layer, and emissions, tags and a mask with the batch first."""
    torch.manual_seed(count)
    crf = CRF(count, batch_first=True, **options).to(dtype)
    for parameter in crf.parameters():
        torch.nn.init.normal_(parameter)
    shape = len(lengths), max(lengths)
    emissions = (scale * torch.randn(*shape, count, dtype=dtype)).requires_grad_()
    mask = torch.arange(shape[1]) < torch.tensor(lengths)[:, None]
    return crf, emissions, torch.randint(count, shape), mask


def peer_of(crf):
    theirs = peer.CRF(crf.num_tags, crf.batch_first).to(crf.transitions.dtype)
    theirs.load_state_dict(crf.state_dict())
    return theirs


def with_gradients(value, crf, emissions):
    weights = torch.linspace(-1, 2, value.numel()).reshape(value.shape)
    inputs = [emissions, *crf.parameters()]
    return value, *torch.autograd.grad((value * weights).sum(), inputs, materialize_grads=True)


def assert_as_peer(crf, emissions, tags, mask, reduction="none", **tolerances):
    layers = crf, peer_of(crf)
    results = (with_gradients(f(emissions, tags, mask, reduction), f, emissions) for f in layers)
    close(*results, **tolerances)
    assert crf.decode(emissions, mask) == layers[1].decode(emissions, mask)


def enumerated(crf, scores, keep=lambda path: True):
    """One sentence's paths that are not forbidden, and their log-probabilities."""
    paths = itertools.product(range(crf.num_tags), repeat=len(scores))
    paths = torch.tensor(list(filter(keep, paths)))
    totals = scores[torch.arange(len(scores)), paths].sum(1)
    totals = totals + crf.transitions[paths[:, :-1], paths[:, 1:]].sum(1)
    totals = totals + crf.start_transitions[paths[:, 0]] + crf.end_transitions[paths[:, -1]]
    return paths[totals > -INF], totals[totals > -INF].log_softmax(0)


def assert_as_enumerated(crf, emissions, mask, keep=lambda path: True):
    marginals, best = crf.marginals(emissions, mask), crf.decode(emissions, mask)
    nbest = crf.decode_nbest(emissions, 7, mask)
    tags, allowed = torch.full(mask.shape, -100), torch.rand(emissions.shape) < 0.5
    whole, partial = [], []
    for s, on in enumerate(mask):
        paths, logs = enumerated(crf, emissions[s, on], keep)
        counts = torch.nn.functional.one_hot(paths, crf.num_tags).double()
        close(marginals[s, on], torch.einsum("p,ptk->tk", logs.exp(), counts))
        top = logs.argsort(descending=True)[:7]
        assert [path for path, _ in nbest[s]] == paths[top].tolist()
        assert [share for _, share in nbest[s]] == pytest.approx(logs[top].exp().tolist())
        assert best[s] == paths[top[0]].tolist()
        tags[s, on] = paths[top[-1]]
        allowed[s, on] |= counts[top[-1]].bool()
        whole.append(logs[top[-1]])
        agree = allowed[s, on][torch.arange(paths.shape[1]), paths].all(1)
        partial.append(logs[agree].logsumexp(0))
    assert not marginals[~mask].any()
    for given, expected in ((tags, whole), (allowed, partial)):
        values = crf(emissions, given, mask, "none"), torch.stack(expected)
        inputs = [emissions, *crf.parameters()]
        close(*((v, *torch.autograd.grad(v.sum(), inputs, retain_graph=True)) for v in values))


@pytest.mark.parametrize("reduction", ["none", "sum", "mean", "token_mean"])
@pytest.mark.parametrize("count", [1, 2, 9, 16, 17, 45])
@pytest.mark.parametrize("batch_first", [False, True])
def test_values_gradients_and_tags_are_pytorch_crfs(batch_first, count, reduction):
    for dtype, tolerance in ((torch.float64, 1e-11), (torch.float32, 1e-4)):
        crf, *tensors = random_case(count, [5, 1, 12, 2], dtype)
        crf.batch_first = batch_first
        emissions, tags, mask = (each if batch_first else each.transpose(0, 1) for each in tensors)
        for given in (mask, None):
            assert_as_peer(crf, emissions, tags, given, reduction, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("scale", [1, 100, 3000, 1e5])
def test_minus_10000_is_a_score_that_emissions_can_outweigh(scale):
    crf, emissions, tags, mask = random_case(9, [30, 1, 7, 2], scale=scale)
    for parameter in crf.parameters():
        parameter.data[torch.rand(parameter.shape) < 0.6] = -10000
    assert_as_peer(crf, emissions, tags, mask, rtol=1e-8, atol=1e-8)


def test_forbidden_transitions_stay_on_the_fast_path():
    in_logs = []
    for score, scale in ((-10000, 20), (-INF, 20), (-INF, 2000)):
        crf, emissions, _, _ = random_case(5, [200], scale=scale)
        crf.transitions.data[[0, 0, 1, 2, 3, 4], [2, 4, 4, 4, 2, 2]] = score
        crf.marginals(emissions)
        in_logs.append(inference._SCRATCH.lattice.in_logs[0])
    assert in_logs == [False, False, True]


@pytest.mark.parametrize("scale", [2, 1000])
@pytest.mark.parametrize("forbid", [False, True])
def test_additions_by_enumeration_under_a_mask_with_holes(forbid, scale):
    crf, emissions, _, mask = random_case(4, [6, 1, 2, 5], scale=scale)
    mask[0, [1, 4]] = mask[3, 2] = False
    emissions.data[~mask] = math.nan
    if forbid:  # nothing follows tag 3, and tag 2 follows nothing
        crf.transitions.data[3] = crf.transitions.data[:, 2] = crf.transitions.data[1, 1] = -INF
        crf.start_transitions.data[1] = crf.end_transitions.data[2] = -INF
        emissions.data[0, 2, 0] = -INF
    assert_as_enumerated(crf, emissions, mask)


@pytest.mark.parametrize(
    ("labels", "name", "scheme"),
    [
        (BIO, None, IOB2),
        ([*BIO[:3], "E-X", "S-X"], None, IOBES),
        ([*BIO[:3], "<pad>"], "IOB2", IOB2),
    ],
)
def test_a_scheme_allows_the_sequences_that_seqeval_reads_whole(labels, name, scheme):
    def is_well_formed(path):
        names = [labels[tag].replace("<pad>", "O") for tag in path]
        try:
            spans = Tokens(names, scheme).entities
        except ValueError:
            return False
        return sum(span.end - span.start for span in spans) == len(names) - names.count("O")

    crf, emissions, _, mask = random_case(len(labels), [4, 1, 2], labels=labels, scheme=name)
    assert_as_enumerated(crf, emissions, mask, is_well_formed)
    crf.load_state_dict(peer_of(crf).state_dict())


def test_gradcheck():
    crf, emissions, tags, mask = random_case(5, [4, 1, 3], labels=BIO)
    names = list(dict(crf.named_parameters()))
    partial = (torch.rand(emissions.shape) < 0.5) | (torch.arange(5) == 0)
    for given in (torch.tensor([0, 1, 3, 1, 0])[tags], partial):

        def value(emissions, *parameters, given=given):
            state = dict(zip(names, parameters, strict=True))
            return torch.func.functional_call(crf, state, (emissions, given, mask, "none"))

        assert torch.autograd.gradcheck(value, (emissions, *crf.parameters()))


def test_long_sentences_keep_their_precision():
    crf, emissions, tags, mask = random_case(9, [1500], torch.float32, scale=10)
    exact = peer_of(crf).double()(emissions.double(), tags, mask)
    close(crf(emissions, tags, mask), exact.float(), rtol=2e-7, atol=0)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_and_autocast_give_float32(dtype):
    crf, emissions, tags, mask = random_case(9, [20, 7], dtype)
    expected = peer_of(crf).float()(emissions.float(), tags, mask)
    close(crf(emissions, tags, mask), expected)
    with torch.autocast("cpu", dtype):
        value = crf.float()(emissions, tags, mask)
    close(value, expected)
    close(*(torch.autograd.grad(each, emissions) for each in (value, expected)))


def test_padding_may_hold_any_tag_and_masks_any_type():
    crf, emissions, tags, mask = random_case(3, [4, 2])
    expected = crf(emissions, tags, mask)
    for tag, kind in ((-100, torch.uint8), (10**9, torch.int64), (3, torch.float32)):
        assert crf(emissions, tags.masked_fill(~mask, tag).int(), mask.to(kind)) == expected


def test_nan_and_forbidden_tags_show_in_the_value():
    crf, emissions, tags, mask = random_case(3, [3, 3, 3, 1])
    emissions.data[0, 1, 2], emissions.data[1, 0, 0] = math.nan, INF
    emissions.data[2, 1, tags[2, 1]] = -INF
    values = crf(emissions, tags, mask, "none")
    assert values.isnan().tolist() == [True, True, False, False]
    assert values[2] == -INF < values[3]


def test_a_nan_leaves_no_trace_in_the_next_call():
    crf, emissions, tags, mask = random_case(3, [5, 2])
    spoilt = copy.deepcopy(crf)
    spoilt.transitions.data[0, 1] = math.nan
    assert spoilt(emissions + math.nan, tags, mask).isnan()
    assert_as_peer(crf, emissions, tags, mask)


def test_an_empty_batch():
    crf, emissions, tags = CRF(3), torch.zeros(4, 0, 3), torch.zeros(4, 0).long()
    assert_as_peer(crf, emissions.requires_grad_(), tags, None)


E, T = torch.zeros(4, 2, 3), torch.zeros(4, 2).long()


@pytest.mark.parametrize(
    "call",
    [
        lambda kind: kind(0),
        lambda kind: kind(3)(E[0], T),
        lambda kind: kind(2)(E, T),
        lambda kind: kind(3)(E, T[:3]),
        lambda kind: kind(3)(E, T, T[:3] == 0),
        lambda kind: kind(3)(E, T, reduction="max"),
        lambda kind: kind(3).decode(E, T == 1),
        lambda kind: kind(3, True).decode(E, torch.tensor([[False, True]] * 4)),
    ],
)
def test_errors_are_pytorch_crfs(call):
    with pytest.raises(ValueError) as theirs:
        call(peer.CRF)
    with pytest.raises(ValueError) as ours:
        call(CRF)
    assert str(ours.value) == str(theirs.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CRF(3)(E, T - 100), "sentence 0, position 0: the tag is -100"),
        (lambda: CRF(3)(E, torch.arange(8).view(4, 2)), "sentence 0, position 2: the tag is 4"),
        (lambda: CRF(3)(E, T.float()), "integers"),
        (lambda: CRF(3)(E, E > 0), "no tag is marked"),
        (lambda: CRF(3)(E, T, T + 2), "0 and 1"),
        (lambda: CRF(3)(E[:0], T[:0]), "no timestep"),
        (lambda: CRF(3).decode(E - INF), "sentence 0 has no sequence"),
        (lambda: CRF(3).marginals(E - INF), "sentence 0 has no sequence"),
        (lambda: CRF(3).decode_nbest(E, 0), "1 or more"),
        (lambda: CRF(3).decode_nbest(E + math.nan, 2), "NaN"),
        (lambda: CRF(3, labels=BIO[:3])(E, T + 2), "sentence 0 has tags that IOB2"),
        (lambda: CRF(3, labels=BIO), "names of the 3 tags"),
        (lambda: CRF(3, scheme="IOB2"), "names of the 3 tags"),
        (lambda: CRF(2, labels=["NN", "VB"]), "no scheme has"),
        (lambda: CRF(4, labels=[*BIO[:3], "I-Y"]), "may be IOB1 or .*IOB2"),
        (lambda: CRF(5, labels=BIO, scheme="IOB3"), "choose from IOB2"),
        (lambda: CRF(5, labels=BIO, scheme="IOE2"), "no label 'B-X'"),
    ],
)
def test_other_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_what_is_not_offered_says_so():
    crf, emissions, tags, _ = random_case(3, [4, 2])
    with pytest.raises(NotImplementedError, match="second derivatives"):
        torch.autograd.grad(crf(emissions, tags), emissions, create_graph=True)
    with pytest.raises(NotImplementedError, match="second derivatives"):
        crf.marginals(emissions).sum().backward()
    with pytest.raises(NotImplementedError, match="scripted"):
        torch.jit.script(torch.nn.Sequential(crf))
    with pytest.raises(NotImplementedError, match="traced"):
        torch.jit.trace(crf, (emissions, tags))


def test_it_follows_torchs_threads_and_they_change_nothing(monkeypatch):
    crf, emissions, tags, mask = random_case(45, [150] * 40)
    shares, in_parallel, results = [], inference.in_parallel, []
    monkeypatch.setattr(
        inference, "in_parallel", lambda f, each: shares.append(len(each)) or in_parallel(f, each)
    )
    for threads in (1, 3):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        best = torch.tensor(crf.decode(emissions))
        results.append((best, *with_gradients(crf(emissions, tags, mask), crf, emissions)))
    close(*results, rtol=0, atol=0)
    assert shares == [1, 1, 3, 3]


def test_copies_pickles_and_forks():
    crf, emissions, _, _ = random_case(5, [6, 6], labels=BIO)
    emissions = emissions.detach()
    with torch.inference_mode():
        expected = crf.marginals(emissions)
    for twin in (copy.deepcopy(crf), pickle.loads(pickle.dumps(crf))):
        assert twin.marginals(emissions).equal(expected)
    loader = torch.utils.data.DataLoader([emissions], None, num_workers=1, collate_fn=crf.decode)
    assert list(loader) == [crf.decode(emissions)]


def test_inside_a_compiled_function():
    crf, emissions, tags, mask = random_case(5, [6, 3])

    def step(emissions):
        return -crf(emissions.tanh(), tags, mask) / 2, crf.decode(emissions * 2, mask)

    (value, best), (expected, expected_best) = (
        each(emissions) for each in (torch.compile(step, backend="aot_eager"), step)
    )
    close(*(with_gradients(each, crf, emissions) for each in (value, expected)))
    assert best == expected_best
