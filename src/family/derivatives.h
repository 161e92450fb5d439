// A function of two parameters, a and b, with its first and second derivatives.
#pragma once

namespace fastirls {

struct ValueAndDerivatives {
  double value = 0;
  double a = 0;
  double b = 0;
  double aa = 0;
  double ab = 0;
  double bb = 0;
};

inline ValueAndDerivatives operator+(const ValueAndDerivatives& x, const ValueAndDerivatives& y) {
  return {x.value + y.value, x.a + y.a, x.b + y.b, x.aa + y.aa, x.ab + y.ab, x.bb + y.bb};
}

inline ValueAndDerivatives operator*(double by, const ValueAndDerivatives& x) {
  return {by * x.value, by * x.a, by * x.b, by * x.aa, by * x.ab, by * x.bb};
}

// g(x), given g and its two derivatives at x's value.
inline ValueAndDerivatives chained(const ValueAndDerivatives& x, double value, double first,
                                   double second) {
  return {value,
          first * x.a,
          first * x.b,
          first * x.aa + second * x.a * x.a,
          first * x.ab + second * x.a * x.b,
          first * x.bb + second * x.b * x.b};
}

}  // namespace fastirls
