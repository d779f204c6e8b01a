"""Tiny encoders with random weights, saved as transformers saves real ones."""

import pytest

import crfopt
from tests.support.commands import SAMPLE

torch = pytest.importorskip("torch")
transformers = pytest.importorskip("transformers")
tokenizers = pytest.importorskip("tokenizers")

X, Y = crfopt.read_conll(SAMPLE / "train.txt")
WORDS = [[token[0] for token in sentence] for sentence in X]
WIDTH, LAYERS, POSITIONS = 32, 3, 42


def _bert_tokenizer():
    words = sorted({word for sentence in WORDS for word in sentence if len(word) < 6})
    letters = sorted(set("".join(map("".join, WORDS))))
    special = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]"]
    pieces = dict.fromkeys([*special, *words, *letters, *(f"##{each}" for each in letters)])
    vocabulary = {piece: code for code, piece in enumerate(pieces)}
    made = tokenizers.BertWordPieceTokenizer(vocabulary, lowercase=False)
    return transformers.BertTokenizerFast(tokenizer_object=made._tokenizer, do_lower_case=False)


def _roberta_tokenizer():
    made = tokenizers.ByteLevelBPETokenizer()
    special = ["<s>", "<pad>", "</s>", "<unk>", "<mask>"]
    made.train_from_iterator(map(" ".join, WORDS), 500, show_progress=False, special_tokens=special)
    made.post_processor = tokenizers.processors.RobertaProcessing(("</s>", 2), ("<s>", 0))
    return transformers.RobertaTokenizerFast(tokenizer_object=made._tokenizer)


def save_encoder(folder, kind="bert", seed=0, positions=POSITIONS):
    tokenizer = _bert_tokenizer() if kind == "bert" else _roberta_tokenizer()
    config = transformers.AutoConfig.for_model(
        kind,
        vocab_size=len(tokenizer),
        hidden_size=WIDTH,
        intermediate_size=WIDTH,
        num_hidden_layers=LAYERS,
        num_attention_heads=2,
        max_position_embeddings=positions,
        initializer_range=0.2,  # so that context and depth matter
    )
    torch.manual_seed(seed)
    transformers.AutoModel.from_config(config).save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return str(folder)


def reference_vectors(folder, words, layer):
    """A sentence's, as the documentation of transformers would have them computed."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, add_prefix_space=True)
    model = transformers.AutoModel.from_pretrained(folder)
    pieces = tokenizer(words, is_split_into_words=True, return_tensors="pt")
    with torch.no_grad():
        states = model(**pieces, output_hidden_states=True).hidden_states[layer][0]
    owners = torch.tensor([-1 if word is None else word for word in pieces.word_ids()])
    return torch.stack([states[owners == word].mean(0) for word in range(len(words))]).numpy()
