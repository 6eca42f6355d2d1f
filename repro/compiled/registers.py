"""How lanes lie in the processor's registers, for `lowering.py`. The results are the same in each.

Eight floats fill one register of AVX-512, and two of AVX2. Eight short integers fill one of AVX2.
A kernel often compares shorts and then chooses among floats, so a condition has to change its
width. With the shorts in the order of their lanes, that means moving bits across the register:

    floats             [0   1   2   3  ]  [4   5   6   7  ]
    shorts, plain      [0 1 2 3 4 5 6 7]
    interleaved        [0 4 1 5 2 6 3 7]

Interleaved, each short already lies within the 64 bits of its float, in one register or the other.
A class here is given an LLVM builder, and emits the few operations that depend on the layout.
"""

from typing import Any, ClassVar

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from repro.compiled.lanes import LANES

INDEX = ir.IntType(32)
_SHORTS, _WORDS = ir.VectorType(INDEX, LANES), ir.VectorType(ir.IntType(64), LANES // 2)


def intrinsic(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def opaque(builder: Any, value: Any, register: str) -> Any:
    """The same bits, at no cost. LLVM does not see through them, and so leaves them as they are."""
    empty = ir.InlineAsm(ir.FunctionType(value.type, [value.type]), "", f"={register},0")
    return builder.call(empty, [value], attrs=("nounwind", "readnone"))


class Plain:
    """Lanes in their order, and a boolean as one bit. LLVM maps that well to AVX-512."""

    boolean: ClassVar[Any] = ir.IntType(1)
    order: ClassVar[list[int]] = list(range(LANES))
    """The lane at each place of a vector of short integers or booleans."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def shuffle(self, first: Any, second: Any, places: Any) -> Any:
        mask = ir.VectorType(INDEX, len(places))(list(places))
        return self.builder.shuffle_vector(first, second, mask)

    def in_lane_order(self, shorts: Any) -> Any:
        return self.shuffle(shorts, shorts, [self.order.index(lane) for lane in range(LANES)])

    def in_short_order(self, value: Any) -> Any:
        return self.shuffle(value, value, self.order)

    def booleans(self, bits: Any, *, wide: bool) -> Any:
        """Make booleans from the bits that a comparison of 64-bit or of short lanes gives."""
        return bits

    def bits(self, booleans: Any) -> Any:
        return booleans

    def select(self, booleans: Any, chosen: Any, otherwise: Any) -> Any:
        return self.builder.select(booleans, chosen, otherwise)

    def words_as_floats(self, words: Any) -> Any:
        return self.builder.uitofp(words, ir.VectorType(ir.DoubleType(), LANES))


class Interleaved(Plain):
    """The layout for AVX2, where 64-bit lanes take two registers, and bits have no registers.

    A boolean is 32 equal bits, and short lanes alternate between the two registers' lanes. Then a
    condition changes its width in one instruction, where LLVM's own way takes five or more.
    """

    boolean = INDEX
    order: ClassVar[list[int]] = [0, 4, 1, 5, 2, 6, 3, 7]

    def booleans(self, bits: Any, *, wide: bool) -> Any:
        if not wide:
            return self._opaque(self.builder.sext(bits, _SHORTS))
        halves = self._halves(self.builder.sext(bits, ir.VectorType(ir.IntType(64), LANES)))
        low, high = (self._opaque(self.builder.bitcast(half, _SHORTS)) for half in halves)
        return self.shuffle(low, high, [place + LANES * (place % 2) for place in range(LANES)])

    def bits(self, booleans: Any) -> Any:
        return self.builder.icmp_signed("<", booleans, _SHORTS(None))

    def select(self, booleans: Any, chosen: Any, otherwise: Any) -> Any:
        if chosen.type == _SHORTS:
            return self._blend("ps", ir.VectorType(ir.FloatType(), 8), otherwise, chosen, booleans)
        # A blend looks only at the top bit, which for the second register is in place.
        high = self.builder.bitcast(booleans, _WORDS)
        low = self._opaque(self.builder.shl(high, _WORDS([32] * 4)))
        halves = zip(self._halves(otherwise), self._halves(chosen), (low, high), strict=True)
        low, high = (self._blend("pd", ir.VectorType(ir.DoubleType(), 4), *half) for half in halves)
        return self.shuffle(low, high, range(LANES))

    def words_as_floats(self, words: Any) -> Any:
        # If LLVM sees that they are below 2^63, it converts them one by one.
        low, high = map(self._opaque, self._halves(words))
        return super().words_as_floats(self.shuffle(low, high, range(LANES)))

    def _blend(self, kind: str, floats: Any, *operands: Any) -> Any:
        as_floats = (self.builder.bitcast(operand, floats) for operand in operands)
        blended = intrinsic(self.builder, f"llvm.x86.avx.blendv.{kind}.256", floats, *as_floats)
        return self.builder.bitcast(blended, operands[0].type)

    def _halves(self, value: Any) -> list[Any]:
        return [self.shuffle(value, value, range(at, at + LANES // 2)) for at in (0, LANES // 2)]

    def _opaque(self, value: Any) -> Any:
        return opaque(self.builder, value, "x")


_features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
Layout = Interleaved if "+avx2" in _features and "+avx512vl" not in _features else Plain
