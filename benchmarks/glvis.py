"""∫u of an MFEM example's solution, from what it sends to the viewer GLVis.

The examples write no file, but stream each rank's mesh and field, with eight digits.
"""

import re
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from selectors import EVENT_READ, DefaultSelector

import numpy as np
from claims.quadrature import simplex_rule
from numpy.polynomial.legendre import Legendre

PORT = 19916
SPACE = r"FiniteElementCollection: H1_2D_P(\d+)\nVDim: (\d)\nOrdering: (\d)\n([-+.e\d\s]*)"


@contextmanager
def viewer() -> Iterator[list[str]]:
    """Stand in for GLVis on this machine. Afterwards the list has each stream's last message."""
    messages: list[str] = []
    with ExitStack() as stack:
        selector, done = stack.enter_context(DefaultSelector()), threading.Event()
        for family, address in _local_addresses():
            try:
                server = stack.enter_context(socket.create_server(address, family=family))
            except OSError as error:
                sys.exit(f"Cannot listen on port {PORT}: {error}. Close GLVis, if it is running.")
            selector.register(server, EVENT_READ)
        thread = threading.Thread(target=_receive, args=(selector, done, messages))
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield messages


def _local_addresses() -> list[tuple[socket.AddressFamily, tuple[str, int]]]:
    """Those of "localhost" that this machine has; IPv6 may be switched off."""
    usable = {}
    for family, *_, address in socket.getaddrinfo("localhost", PORT, type=socket.SOCK_STREAM):
        try:
            socket.create_server((address[0], 0), family=family).close()
        except OSError:
            continue
        usable[address[0]] = family, address[:2]
    return list(usable.values())


def _receive(selector: DefaultSelector, done: threading.Event, messages: list[str]) -> None:
    while True:
        is_last, ready = done.is_set(), selector.select(0.05)
        if is_last and not ready:
            return
        for key, _ in ready:
            if key.data is None:
                selector.register(key.fileobj.accept()[0], EVENT_READ, bytearray())
            elif chunk := key.fileobj.recv(1 << 20):
                key.data.extend(chunk)
                start = key.data.rfind(b"parallel ", max(len(key.data) - len(chunk) - 9, 0))
                del key.data[: max(start, 0)]
            else:
                selector.unregister(key.fileobj)
                key.fileobj.close()
                messages.append(key.data.decode())


def integrals(message: str) -> np.ndarray:
    """∫u and the area, over a rank's curved triangles."""
    rows = re.search(r"\nelements\n\d+\n([\d\s]*)", message)[1]
    cells = np.array(rows.split(), int).reshape(-1, 5)[:, 2:]
    vertices = int(re.search(r"\nvertices\n(\d+)", message)[1])
    fields = []
    for order, width, by_node, numbers in re.findall(SPACE, message):
        values = np.array(numbers.split(), float).reshape(
            (-1, int(width)), order="FC"[int(by_node)]
        )
        indices = _node_numbers(cells, vertices, int(order))
        assert indices.max() + 1 == len(values)
        fields.append((int(order), values[indices]))
    (geometry_order, nodes), (order, u) = fields
    local, weights = simplex_rule(2, geometry_order + order // 2)
    slopes = [_basis(geometry_order, local + 1e-30j * unit).imag / 1e-30 for unit in np.eye(2)]
    along, across = (slope @ nodes for slope in slopes)
    areas = weights * abs(along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0])
    return np.array([np.sum(areas * (u[..., 0] @ _basis(order, local).T)), areas.sum()])


def _node_numbers(cells: np.ndarray, vertices: int, order: int) -> np.ndarray:
    """Vertices, then edges as the cells first meet them, each from its lower end, then cells."""
    starts, ends = cells, np.roll(cells, -1, axis=1)
    keys = np.minimum(starts, ends) * vertices + np.maximum(starts, ends)
    _, first, inverse = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    edges, steps = np.argsort(np.argsort(first))[inverse].reshape(-1, 3, 1), np.arange(order - 1)
    on_edges = edges * (order - 1) + np.where((starts < ends)[..., None], steps, steps[::-1])
    count = (order - 1) * (order - 2) // 2
    inside = len(first) * (order - 1) + count * np.arange(len(cells))[:, None] + np.arange(count)
    return np.c_[cells, vertices + on_edges.reshape(len(cells), 3 * order - 3), vertices + inside]


def _basis(order: int, local: np.ndarray) -> np.ndarray:
    """By point and node, for MFEM's Gauss–Lobatto triangle."""
    line, steps = np.r_[0, (Legendre.basis(order).deriv().roots() + 1) / 2, 1], range(1, order)
    lattice = [(0, 0), (order, 0), (0, order), *((i, 0) for i in steps)]
    lattice += [(order - i, i) for i in steps] + [(0, order - i) for i in steps]
    lattice += [(i, j) for j in steps for i in range(1, order - j)]
    powers = np.array(lattice)
    nodes = line[np.c_[powers, order - powers.sum(axis=1)]]
    nodes = nodes[:, :2] / nodes.sum(axis=1, keepdims=True)
    at_nodes, at_points = (np.prod(x[:, None] ** powers, axis=2) for x in (nodes, local))
    return at_points @ np.linalg.inv(at_nodes)
