from certrom._typing import Reals

class FormatError(ValueError): ...

def inverse_weights(
    tensors: dict[str, Reals], real: Reals, imag: Reals, is_complex: bool
) -> tuple[Reals, Reals, Reals]: ...
