"""A JAX function as a list of NumPy operations, which is ready as soon as it has been traced.

JAX still does all the differentiating. Its trace repeats much of the work, since each derivative is taken by itself,
so the tape keeps each distinct operation once. On thousands of points NumPy then runs it about as fast as XLA's
optimised code, which takes seconds to compile. A tape takes one sample or a `Batch`, of any size.

A function with an operation that has no rule here is left to XLA.
"""

import functools
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from . import batches, operations
from .loops import scan, when, while_loop

_USUAL_TURNS = 30  # of a loop whose length is not known
_INLINED = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr", "remat2": "jaxpr"}
_INLINED |= {"custom_vjp_call": "call_jaxpr", "custom_vmap_call": "call"}
_UNCHANGED = {"stop_gradient", "copy", "copy_p", "random_wrap", "random_unwrap"}  # a key is kept as its two words
_COMMUTATIVE = {"add", "mul", "max", "min", "and", "or", "xor", "eq", "ne"}
_NEUTRAL = {"add": 0, "sub": 0, "mul": 1, "div": 1}  # as the second operand


_UNTAPED: dict[str, Callable[..., Any]] = {}


def untaped(function: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    """Decorate a function (count, *arrays) -> that many arrays, which a tape calls as it is.

    It is written with `xp`, acts on each point by itself, and is never differentiated. With NumPy it can then look at
    the values, and spare the points that need less work.
    """

    def traced(count: int, *arrays: Any) -> list[Any]:
        shape = np.broadcast_shapes(*map(np.shape, arrays))
        return [values.reshape(shape) for values in function(count, *arrays)]

    traced.__name__ = f"{function.__module__}.{function.__name__}"
    _UNTAPED[traced.__name__] = traced
    return jax.jit(traced, static_argnums=0)


def _run_untaped(name: str, count: int, *arrays: Any) -> list[Any]:
    if (lanes := batches.current_lanes()) is None or not batches.has_batch(arrays):
        return _UNTAPED[name](count, *arrays)
    return [batches.Batch(values, lanes) for values in _UNTAPED[name](count, *map(lanes.values_of, arrays))]


class Unsupported(Exception):
    """The traced function holds an operation that a tape cannot run."""


class Step(NamedTuple):
    """One operation. Values are known by their numbers, and the first numbers are the inputs."""

    function: Callable[..., Any]
    sources: tuple[int, ...]
    result: int
    is_elementwise: bool  # on single numbers, so that it holds for arrays of points as it stands
    size: int  # of its result, or of the largest one inside it
    length: int  # the operations that it stands for: one, unless it is a loop


class Tape:
    """A function from a list of arrays to a list of arrays."""

    def __init__(
        self, inputs: Sequence[int], constants: dict[int, Any], steps: Sequence[Step], outputs: Sequence[int]
    ) -> None:
        needed, self.steps = set(outputs), []
        for step in reversed(steps):
            if step.result in needed:
                needed.update(step.sources)
                self.steps.append(step)
        self.steps.reverse()
        self.inputs, self.outputs = inputs, outputs
        self.constants = {number: value for number, value in constants.items() if number in needed}
        self.length = sum(step.length for step in self.steps)
        self.width = max((step.size for step in self.steps), default=1)
        self.is_elementwise = all(step.is_elementwise for step in self.steps)
        self.is_elementwise &= not any(map(np.ndim, self.constants.values()))
        self._splits: dict[tuple[bool, ...], tuple[Tape, Tape]] = {}
        self._assign_slots()

    def _assign_slots(self) -> None:
        """Give each value a slot, which it gives up after its last use so that its memory is used again."""
        slots = {number: slot for slot, number in enumerate([*self.inputs, *self.constants])}
        last_use = {number: place for place, step in enumerate(self.steps) for number in step.sources}
        kept, free, count, self._program = {*slots, *self.outputs}, [], len(slots), []
        for place, step in enumerate(self.steps):
            sources = [slots[number] for number in step.sources]
            free += [slots[number] for number in set(step.sources) - kept if last_use[number] == place]
            slots[step.result], count = (free.pop(), count) if free else (count, count + 1)
            read = operator.itemgetter(*sources if len(sources) > 1 else [slice(sources[0], sources[0] + 1)])
            self._program.append((step.function, read, slots[step.result]))
        self._rest = [*self.constants.values(), *[None] * (count - len(self.inputs) - len(self.constants))]
        self._results = [slots[number] for number in self.outputs]

    def __call__(self, *inputs: Any) -> list[Any]:
        slots = [*inputs, *self._rest]
        for function, read, slot in self._program:
            slots[slot] = function(*read(slots))
        return [slots[slot] for slot in self._results]

    def for_batch(self, *inputs: Any) -> list[Any]:
        """Return the same as a call. An elementwise tape gets the plain arrays of a batch, which is faster."""
        lanes = batches.current_lanes()
        if lanes is None or not self.is_elementwise or any(np.ndim(value) for value in inputs):
            return self(*inputs)
        return [batches.Batch(own, lanes) if own.ndim else own for own in self(*map(lanes.values_of, inputs))]

    def split(self, varies: tuple[bool, ...]) -> tuple["Tape", "Tape"]:
        """Return the part that needs only the inputs that do not vary, and the rest.

        The rest takes the inputs that vary, and then the results of the first part.
        """
        if varies not in self._splits:
            varying = [number for number, flag in zip(self.inputs, varies, strict=True) if flag]
            reached, rest = set(varying), []
            for step in self.steps:
                if reached.intersection(step.sources):
                    reached.add(step.result)
                    rest.append(step)
            used = dict.fromkeys([*(number for step in rest for number in step.sources), *self.outputs])
            shared = [number for number in used if number not in reached and number not in self.constants]
            first = Tape(
                [number for number in self.inputs if number not in reached], self.constants, self.steps, shared
            )
            self._splits[varies] = first, Tape([*varying, *shared], self.constants, rest, self.outputs)
        return self._splits[varies]


def _run_while(condition: Tape, body: Tape, first: int, second: int, *values: Any) -> list[Any]:
    of_condition, of_body, state = values[:first], values[first : first + second], list(values[first + second :])
    return while_loop(lambda now: condition(*of_condition, *now)[0], lambda now: body(*of_body, *now), state)


def _run_scan(body: Tape, shared: int, carried: int, length: int, reverse: bool, *values: Any) -> list[Any]:
    def step(state: list[Any], entries: list[Any]) -> tuple[list[Any], list[Any]]:
        found = body(*values[:shared], *state, *entries[1:])
        return found[:carried], found[carried:]

    way = slice(None, None, -1 if reverse else 1)
    inputs = [np.arange(length), *(column[way] for column in values[shared + carried :])]
    state, outputs = scan(step, list(values[shared : shared + carried]), inputs)
    return [*state, *(column[way] for column in outputs)]


def _run_branches(branches: Sequence[Tape], nothing: list[Any], chosen: Any, *values: Any) -> list[Any]:
    found = nothing
    for place, branch in enumerate(branches):
        found = when(chosen == place, functools.partial(branch, *values), found)
    return found


class _Recorder:
    """Writes a tape. A value that is only broadcast stays as small as it was, until an operation needs all of it."""

    def __init__(self) -> None:
        self.shapes: list[tuple[int, ...]] = []
        self.constants: dict[int, Any] = {}
        self.steps: list[Step] = []
        self.known: dict[Hashable, int] = {}
        self.negated: dict[int, int] = {}  # for a value that is minus another, that other

    def new(self, shape: tuple[int, ...]) -> int:
        self.shapes.append(shape)
        return len(self.shapes) - 1

    def constant(self, value: Any) -> int:
        value = np.asarray(value)
        if (key := (value.dtype, value.shape, value.tobytes())) not in self.known:
            self.known[key] = self.new(value.shape)
            self.constants[self.known[key]] = value[()]
        return self.known[key]

    def step(
        self,
        name: Hashable,
        function: Any,
        sources: Iterable[int],
        shape: Any,
        inner: Sequence[Tape] = (),
        is_list: bool = False,
    ) -> int:
        """Return the number of an operation's result, or list of results. An elementwise one is named by text."""
        if (key := (name, sources := tuple(sources))) in self.known:
            return self.known[key]
        if not is_list and all(number in self.constants for number in sources):
            self.known[key] = self.constant(function(*(self.constants[number] for number in sources)))
            return self.known[key]
        is_elementwise = shape == () and isinstance(name, str)
        size = max([math.prod(shape), *(tape.width for tape in inner)])
        self.known[key] = self.new(shape)
        self.steps.append(
            Step(function, sources, self.known[key], is_elementwise, size, 1 + sum(t.length for t in inner))
        )
        return self.known[key]

    def in_full(self, number: int, atom: Any) -> int:
        if self.shapes[number] == (shape := _shape(atom)):
            return number
        return self.step(("broadcast", shape), functools.partial(operations.broadcast, shape), [number], shape)

    def elementwise(self, name: str, function: Any, *sources: int) -> int:
        if name == "neg" and sources[0] in self.negated:
            return self.negated[sources[0]]
        if name in ("add", "sub", "mul") and (signed := self.without_negation(name, *sources)) is not None:
            return signed
        if name in _COMMUTATIVE:
            sources = tuple(sorted(sources, key=lambda number: (number in self.constants, number)))
        if name in _NEUTRAL and np.ndim(last := self.constants.get(sources[1], np.nan)) == 0 and last == _NEUTRAL[name]:
            return sources[0]
        if name == "select_n" and len(set(sources[1:])) == 1:
            return sources[1]
        if name == "select_n" and sources[0] in self.constants and not self.shapes[sources[0]]:
            return sources[1 + int(self.constants[sources[0]])]
        shapes = {self.shapes[number] for number in sources}
        result = self.step(name, function, sources, shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes))
        if name == "neg" and result not in self.constants:
            self.negated[result] = sources[0]
        return result

    def without_negation(self, name: str, a: int, b: int) -> int | None:
        """Return a sum or a product of negated values with the signs moved outward, where most of them cancel."""
        if a not in self.negated and b not in self.negated:
            return None
        first, second = a in self.negated, (b in self.negated) != (name == "sub")
        a, b = self.negated.get(a, a), self.negated.get(b, b)
        if name != "mul" and first != second:
            return self.elementwise("sub", np.subtract, *((b, a) if first else (a, b)))
        found = self.elementwise("mul", np.multiply, a, b) if name == "mul" else self.elementwise("add", np.add, a, b)
        return self.elementwise("neg", np.negative, found) if (first != second if name == "mul" else first) else found

    def whole_power(self, base: int, power: int, dtype: Any) -> int:
        if power <= 0:
            one = self.constant(np.ones((), dtype))
            return self.elementwise("div", np.divide, one, self.whole_power(base, -power, dtype)) if power else one
        if power == 1:
            return base
        halves = (self.whole_power(base, part, dtype) for part in (power // 2, power - power // 2))
        return self.elementwise("mul", np.multiply, *halves)

    def record(self, closed: Any, arguments: Sequence[int]) -> list[int]:
        """Record a traced function, and return its results."""
        jaxpr = getattr(closed, "jaxpr", closed)
        constants = [self.constant(_plain(value)) for value in getattr(closed, "consts", ())]
        numbers = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

        def read(atom: Any) -> int:
            return self.constant(np.asarray(atom.val, atom.aval.dtype)) if hasattr(atom, "val") else numbers[atom]

        for equation in jaxpr.eqns:
            results = self.equation(equation, [read(atom) for atom in equation.invars])
            numbers.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def equation(self, equation: Any, sources: list[int]) -> list[int]:
        name, options = equation.primitive.name, equation.params
        if name == "jit" and options["name"] in _UNTAPED:
            count, shape = len(equation.outvars), np.broadcast_shapes(*(self.shapes[number] for number in sources))
            call = functools.partial(_run_untaped, options["name"], count)
            results = self.step(f"{count} of {options['name']}", call, sources, shape, is_list=True)
            return [self.step(f"result {k}", operator.itemgetter(k), [results], shape) for k in range(count)]
        if name in _INLINED:
            return self.record(options[_INLINED[name]], sources)
        if name == "platform_index":
            is_ours = [own is None or "cpu" in own for own in options["platforms"]]
            return [self.constant(np.int32(is_ours.index(True)))]
        if name in _UNCHANGED:
            return sources
        if name == "cond" and sources[0] in self.constants:
            return self.record(options["branches"][self.constants[sources[0]]], sources[1:])
        if name not in ("while", "scan", "cond") and any(map(_is_key, (*equation.invars, *equation.outvars))):
            raise Unsupported(name)
        if name in ("integer_pow", "square"):
            return [self.whole_power(sources[0], options.get("y", 2), equation.invars[0].aval.dtype)]
        if name == "convert_element_type" and equation.invars[0].aval.dtype == options["new_dtype"]:
            return sources
        if name == "broadcast_in_dim":
            return [self.aligned(sources[0], len(options["shape"]), options["broadcast_dimensions"])]
        if (found := operations.of_each_entry(equation)) is not None:
            return [self.elementwise(*found, *sources)]
        sources = [self.in_full(number, atom) for number, atom in zip(sources, equation.invars, strict=True)]
        key, function, inner = self.loop(equation) or (None, operations.of_whole_arrays(equation), ())
        if function is None:
            raise Unsupported(name)
        key = name, key or repr([options, [atom.aval.dtype for atom in equation.outvars]])
        if not equation.primitive.multiple_results:
            return [self.step(key, function, sources, _shape(equation.outvars[0]))]
        results = self.step(key, function, sources, (), inner, is_list=True)
        each = enumerate(equation.outvars)
        return [self.step(("result", k), operator.itemgetter(k), [results], _shape(atom)) for k, atom in each]

    def aligned(self, number: int, ndim: int, axes: Sequence[int]) -> int:
        """Return a value with its own axes at these places among `ndim`, and the others of length 1."""
        if not self.shapes[number] or len(axes) == ndim:
            return number
        lengths = dict(zip(axes, self.shapes[number], strict=True))
        shape = tuple(lengths.get(axis, 1) for axis in range(ndim))
        return self.step(("reshape", shape), operator.methodcaller("reshape", shape), [number], shape)

    def loop(self, equation: Any) -> tuple[Hashable, Callable[..., Any], Sequence[Tape]] | None:
        """Return what tells a loop or a branch from others, its function, and the tapes that one call of it runs."""
        options = equation.params
        match equation.primitive.name:
            case "while":
                (first, condition), (second, body) = _recorded(options["cond_jaxpr"]), _recorded(options["body_jaxpr"])
                counts = options["cond_nconsts"], options["body_nconsts"]
                run = functools.partial(_run_while, condition, body, *counts)
                return (first, second, counts), run, [condition, body] * _USUAL_TURNS
            case "scan" if options["length"]:
                key, body = _recorded(options["jaxpr"])
                counts = tuple(options[name] for name in ("num_consts", "num_carry", "length", "reverse"))
                return (key, counts), functools.partial(_run_scan, body, *counts), [body] * options["length"]
            case "cond":
                keys, tapes = zip(*map(_recorded, options["branches"]), strict=True)
                nothing = [
                    np.zeros(_shape(atom), "uint32" if _is_key(atom) else atom.aval.dtype) for atom in equation.outvars
                ]
                return keys, functools.partial(_run_branches, tapes, nothing), tapes
        return None


def _is_key(atom: Any) -> bool:
    dtype = getattr(atom, "aval", atom).dtype
    if not isinstance(dtype, np.dtype) and str(dtype) != "key<fry>":
        raise Unsupported(str(dtype))
    return not isinstance(dtype, np.dtype)


def _shape(atom: Any) -> tuple[int, ...]:
    return (*atom.aval.shape, 2) if _is_key(atom) else atom.aval.shape


def _plain(value: Any) -> Any:
    if isinstance(value, jax.Array) and not isinstance(value.dtype, np.dtype):
        raise Unsupported("a constant key")
    return np.asarray(value, jax.typeof(value).dtype)


def _recorded(closed: Any) -> tuple[Hashable, Tape]:
    """Return a value that is equal for equal functions, and the tape."""
    recorder = _Recorder()
    inputs = [recorder.new(_shape(atom)) for atom in closed.jaxpr.invars]
    outputs = list(map(recorder.in_full, recorder.record(closed, inputs), closed.jaxpr.outvars))
    key = tuple(recorder.shapes), tuple(recorder.known), tuple(outputs)
    return key, Tape(inputs, recorder.constants, recorder.steps, outputs)


def tape_of(closed: Any) -> Tape | None:
    """Return the tape of a traced function, or None if it has to be compiled."""
    try:
        with np.errstate(all="ignore"):
            return None if closed.effects else _recorded(closed)[1]
    except (Unsupported, AttributeError, KeyError):  # the others are for a JAX that traces in a new way
        return None
