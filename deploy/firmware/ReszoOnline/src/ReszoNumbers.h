// Text to float and back, exactly. avr-libc's strtod is off in the last bits, and its dtostre
// gives eight digits where a float needs nine.
#pragma once

#include <stdint.h>

namespace reszo {

// A number that is read a character at a time, quickly enough to keep up with the port.
class Decimal {
 public:
  void clear();
  void feed(char c);
  // The nearest float. False if the text was no number, or is too large for a float.
  bool toFloat(float &value) const;

 private:
  enum Part : uint8_t { START, WHOLE, FRACTION, EXPONENT_START, EXPONENT_SIGN, EXPONENT, BAD };

  uint8_t digits_[8];  // the first 19 significant ones, as a little-endian integer
  uint8_t count_;
  int16_t scale_, exponent_;
  Part part_;
  bool anyDigit_, negative_, negativeExponent_;
};

const uint8_t FLOAT_TEXT = 16;  // bytes, as in "-1.23456789e-38" and its NUL

// Nine significant digits, which tell any two floats apart. Else "nan", "inf" or "-inf".
void formatFloat(float value, char text[FLOAT_TEXT]);

}  // namespace reszo
