"""Complex pixel values as two real ones, which is how vector instructions want them."""

from __future__ import annotations

from dataclasses import dataclass

from .ops import Value


@dataclass(frozen=True)
class Complex:
    real: Value
    imag: Value

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Complex) -> Complex:
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def times_conjugate(self, other: Complex) -> Complex:
        return Complex(
            self.real * other.real + self.imag * other.imag,
            self.imag * other.real - self.real * other.imag,
        )

    def scaled(self, factor: Value) -> Complex:
        return Complex(self.real * factor, self.imag * factor)

    def minus_real(self, value: Value) -> Complex:
        return Complex(self.real - value, self.imag)

    @property
    def power(self) -> Value:
        """|z|²"""
        return self.real * self.real + self.imag * self.imag
