"""What several books hold: shares, CDS contracts and cash, as fractions of a fixed capital."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from credit_dagster.arrays import Array

State = dict[str, Array]
"""Arrays by name. Those of contracts have a row for each contract, and all others a row for each book."""
_OF_CONTRACTS = "contract_"


@dataclass
class Contracts:
    """One element for each. A name can be held in several, of different ages, all on one side."""

    book: Array
    name: Array
    notional: Array
    coupon_bp: Array
    maturity: Array
    """In days since 1970, as is `marked_on`."""
    upfront: Array
    """The latest mark, per unit of notional."""
    protection: Array
    """The value of its protection at that mark: duration times spread."""
    annuity: Array
    marked_on: Array
    """The last day on which the name had a current quote."""

    @classmethod
    def empty(cls) -> "Contracts":
        return cls(*np.zeros((2, 0), dtype=int), *np.zeros((len(fields(cls)) - 2, 0)))

    def __getitem__(self, which: Array) -> "Contracts":
        return Contracts(*(values[which] for values in vars(self).values()))

    def __add__(self, other: "Contracts") -> "Contracts":
        return Contracts(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass
class Books:
    """Arrays of (books, names), and cash for each book. Positive is shares held, or protection sold."""

    equity: Array
    notional: Array
    """The sum over the name's contracts."""
    unlisted_days: Array
    """How long a share that is held has had no prices."""
    cash: Array
    contracts: Contracts

    @classmethod
    def empty(cls, books: int, names: int) -> "Books":
        equity, notional, unlisted_days = np.zeros((3, books, names))
        return cls(equity, notional, unlisted_days, np.zeros(books), Contracts.empty())

    @property
    def positions(self) -> Array:
        """A copy of the weights, as (instruments, books, names)."""
        return np.array([self.notional, self.equity])

    @property
    def value(self) -> Array:
        held = self.contracts
        owed = np.bincount(held.book, held.notional * held.upfront, len(self.cash))
        return self.cash + self.equity.sum(axis=1) - owed

    def cells(self, contracts: Contracts) -> Array:
        """Their flat positions in (books, names)."""
        return contracts.book * self.notional.shape[1] + contracts.name

    def by_cell(self, contracts: Contracts, values: Array) -> Array:
        return self.summed_in(self.cells(contracts), values)

    def summed_in(self, cells: Array, values: Array) -> Array:
        """As (books, names), from values at flat positions that may repeat."""
        return np.bincount(cells, values, self.notional.size).reshape(self.notional.shape)

    def state(self) -> State:
        arrays = {name: values for name, values in vars(self).items() if name != "contracts"}
        return arrays | {_OF_CONTRACTS + name: values for name, values in vars(self.contracts).items()}

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> "Books":
        contracts = Contracts(*(state[_OF_CONTRACTS + field.name].copy() for field in fields(Contracts)))
        arrays = {field.name: state[field.name].copy() for field in fields(cls) if field.name != "contracts"}
        return cls(**arrays, contracts=contracts)


def state_of_some(state: Mapping[str, Array], books: slice) -> State:
    """The part of a state that belongs to a range of its books."""
    if not state:
        return {}
    numbers, owner = np.arange(len(state["cash"]))[books], state[_OF_CONTRACTS + "book"]
    is_theirs = np.isin(owner, numbers)
    part = {
        key: values[is_theirs if key.startswith(_OF_CONTRACTS) else books] for key, values in state.items()
    }
    return part | {_OF_CONTRACTS + "book": owner[is_theirs] - numbers[0]}


def joined_states(parts: Sequence[Mapping[str, Array]]) -> State:
    key, firsts = _OF_CONTRACTS + "book", np.cumsum([0, *(len(part["cash"]) for part in parts)])
    owners = np.concatenate([part[key] + first for part, first in zip(parts, firsts, strict=False)])
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {key: owners}
