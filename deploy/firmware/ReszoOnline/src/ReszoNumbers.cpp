#include "ReszoNumbers.h"

#include <string.h>

namespace reszo {
namespace {

// Both conversions scale a fixed-point number that is wide enough for every float.
const uint8_t FRACTION_BYTES = 20, BYTES = FRACTION_BYTES + 17;
const int16_t UNIT_BIT = 8 * FRACTION_BYTES;
const int16_t LEAST_BIT = UNIT_BIT - 149;  // of the least subnormal float
const uint32_t SIGN = 0x80000000UL, INFINITE = 0x7F800000UL, HIDDEN = 0x00800000UL;

void timesTenPlus(uint8_t *bytes, uint8_t size, uint8_t carry) {
  while (size--) {
    uint16_t product = *bytes * 10 + carry;
    *bytes++ = product;
    carry = product >> 8;
  }
}

struct Fixed {
  uint8_t bytes[BYTES];  // little-endian

  void timesTen() { timesTenPlus(bytes, BYTES, 0); }

  void divideByTen() {
    uint8_t rest = 0;
    for (uint8_t i = BYTES; i--;) {
      // 256 = 25 * 10 + 6, and x * 205 >> 11 is x / 10 here. An AVR has no divider.
      uint16_t low = rest * 6 + bytes[i];
      uint8_t tenth = (uint16_t)(low * 205U) >> 11;
      bytes[i] = rest * 25 + tenth;
      rest = low - tenth * 10;
    }
    if (rest) bytes[0] |= 1;  // keeps an inexact result from looking like a tie
  }

  bool bit(int16_t n) const { return bytes[n >> 3] >> (n & 7) & 1; }

  int16_t topBit() const {
    int16_t n = 8 * BYTES - 1;
    while (n >= 0 && !bytes[n >> 3]) n -= 8;
    while (n >= 0 && !bit(n)) n--;
    return n;
  }

  // The 32 bits from `low` up, rounded to nearest, and to even on a tie.
  uint32_t rounded(int16_t low) const {
    uint32_t value = 0;
    for (int16_t n = topBit(); n >= low; n--) value = value << 1 | bit(n);
    uint8_t half = (low - 1) >> 3;
    uint8_t below = bytes[half] & ((1 << ((low - 1) & 7)) - 1);
    while (half--) below |= bytes[half];
    return value + (bit(low - 1) && (below || (value & 1)));
  }
};

}  // namespace

void Decimal::clear() { memset(this, 0, sizeof *this); }

void Decimal::feed(char c) {
  const int16_t FAR = 1000;  // keeps the counters from overflowing
  bool digit = c >= '0' && c <= '9', sign = c == '-' || c == '+';
  if (part_ == BAD) return;
  if (digit && part_ >= EXPONENT_START) {
    if (exponent_ < FAR) exponent_ = exponent_ * 10 + (c - '0');
    part_ = EXPONENT;
  } else if (digit) {
    anyDigit_ = true;
    if (part_ == START) part_ = WHOLE;
    if (part_ == FRACTION) scale_--;
    if (count_ == 19) {
      scale_++;
    } else if (count_ || c != '0') {
      timesTenPlus(digits_, sizeof digits_, c - '0');
      count_++;
    }
    if (scale_ < -FAR / 2 || scale_ > FAR / 2) part_ = BAD;
  } else if (sign && part_ == START) {
    negative_ = c == '-';
    part_ = WHOLE;
  } else if (sign && part_ == EXPONENT_START) {
    negativeExponent_ = c == '-';
    part_ = EXPONENT_SIGN;
  } else if (c == '.' && part_ <= WHOLE) {
    part_ = FRACTION;
  } else if ((c == 'e' || c == 'E') && part_ <= FRACTION) {
    part_ = EXPONENT_START;
  } else {
    part_ = BAD;
  }
}

bool Decimal::toFloat(float &value) const {
  if (!anyDigit_ || (part_ > FRACTION && part_ != EXPONENT)) return false;
  int16_t power = scale_ + (negativeExponent_ ? -exponent_ : exponent_);
  uint32_t bits = 0;
  if (count_ && power + count_ > -46) {  // anything less rounds to zero
    if (power + count_ > 39) return false;
    Fixed number = {};
    memcpy(number.bytes + FRACTION_BYTES, digits_, sizeof digits_);
    for (; power > 0; power--) number.timesTen();
    for (; power < 0; power++) number.divideByTen();
    int16_t low = number.topBit() - 23;
    if (low < LEAST_BIT) low = LEAST_BIT;
    // The hidden bit, and a carry from rounding, add to the exponent as they should.
    bits = ((uint32_t)(low - LEAST_BIT) << 23) + number.rounded(low);
    if (bits >= INFINITE) return false;
  }
  if (negative_) bits |= SIGN;
  memcpy(&value, &bits, sizeof value);
  return true;
}

void formatFloat(float value, char text[FLOAT_TEXT]) {
  uint32_t bits;
  memcpy(&bits, &value, sizeof bits);
  if (bits & SIGN) *text++ = '-';
  bits &= ~SIGN;
  if (bits == 0 || bits >= INFINITE) {
    strcpy(text, bits == 0 ? "0" : bits == INFINITE ? "inf" : "nan");
    return;
  }

  Fixed number = {};
  uint8_t exponent = bits >> 23;
  uint32_t mantissa = (bits & (HIDDEN - 1)) | (exponent ? HIDDEN : 0);
  for (int16_t n = LEAST_BIT + (exponent ? exponent - 1 : 0); mantissa; n++, mantissa >>= 1) {
    number.bytes[n >> 3] |= (mantissa & 1) << (n & 7);
  }

  // Scale it to nine whole digits: first by counting bits, which is cheap, then exactly.
  int8_t power = 8;
  uint32_t digits;
  for (; number.topBit() >= UNIT_BIT + 30; power++) number.divideByTen();
  for (; number.topBit() < UNIT_BIT + 27; power--) number.timesTen();
  for (; (digits = number.rounded(UNIT_BIT)) > 999999999UL; power++) number.divideByTen();

  for (uint8_t i = 9; i > 1; i--, digits /= 10) text[i] = '0' + digits % 10;
  text[0] = '0' + digits;
  text[1] = '.';
  char *end = text + 10;
  while (end[-1] == '0') end--;
  if (end[-1] == '.') end--;
  if (power) {
    *end++ = 'e';
    if (power < 0) *end++ = '-', power = -power;
    if (power > 9) *end++ = '0' + power / 10;
    *end++ = '0' + power % 10;
  }
  *end = '\0';
}

}  // namespace reszo
