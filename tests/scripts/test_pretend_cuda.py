"""The stand-in for CUDA must refuse what a GPU would, or the tests that use it would prove nothing."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

torch = pytest.importorskip("torch")
HOST = np.ones((2, 2), np.float32)


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x.numpy(),
        lambda x: np.median(x[0] + 1),
        lambda x: np.stack(list(x)),
        lambda x: x * HOST,
        lambda x: HOST * x,
        lambda x: HOST[x > 0],
        lambda x: x - torch.zeros(2),
        lambda x: torch.stack([x.T, torch.from_numpy(HOST)]),
        lambda x: torch.where(x > 0, x, other=torch.zeros(2)),
        lambda x: torch.zeros(2, 2)[x > 0],
        lambda x: x.max(0).values.numpy(),
        lambda x: x.long() @ x.long(),
        lambda x: x.to(torch.uint16) * 2,
    ],
)
def test_a_fault_that_the_cpu_forgives_is_refused_on_any_thread(fault, cuda):
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises((RuntimeError, TypeError, IndexError), match=r"GPU|CUDA|indices|DeviceTensor"),
    ):
        pool.submit(fault, torch.ones(2, 2, device="cuda")).result()


@pytest.mark.parametrize(
    ("use", "transfers"),
    [
        (lambda x: (x * np.float32(2)).sum() + torch.zeros(2, device=x.device), 0),
        (lambda x: torch.tensor(HOST, device=x.device) + x, 1),
        (lambda x: x.cpu().numpy(), 1),
        (lambda x: float(x.sum()) if x.any() else 0, 2),
        (lambda x: x[x > 0], 1),
        (lambda x: x[np.arange(2)], 1),
    ],
)
def test_transfers_are_counted(use, transfers, cuda):
    use(torch.ones(2, 2, device="cuda"))
    assert cuda.total() == transfers
