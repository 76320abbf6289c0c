// The framed wire format, with no port and no clock: S,seq,values*CRC and R,seq*CRC.
#pragma once

#include "ReszoNumbers.h"

namespace reszo {

const uint16_t CRC_START = 0xFFFF;
const uint8_t SEQ_TEXT = 21;  // bytes: the digits of 64 bits, and a NUL

// One more byte of CRC-16/CCITT-FALSE.
inline uint16_t crcAdd(uint16_t crc, uint8_t byte) {
  uint16_t x = (crc >> 8) ^ byte;
  x ^= x >> 4;
  return (crc << 8) ^ (x << 12) ^ (x << 5) ^ x;
}

// Takes a frame as it arrives, so that it may be longer than any buffer.
template <uint8_t INPUTS>
class FrameReader {
 public:
  char kind;  // S for a setpoint, R to ask for the position
  char seq[SEQ_TEXT];
  Decimal values[INPUTS];
  uint16_t count;  // of the values in the frame, which may be more than were kept

  bool inFrame() const { return part_ != OUTSIDE; }

  // True if `c` ends a frame whose CRC is right. Only then do the members above hold.
  bool feed(char c) {
    if (c == 'S' || c == 'R') {  // they stand nowhere else, so any frame before was cut short
      kind = c;
      part_ = HEAD;
      crc_ = crcAdd(CRC_START, c);
      count = length_ = 0;
    } else if (c == '\n' || c == '\r') {
      bool whole = part_ == CHECK && length_ == 4 && crc_ == 0;
      part_ = OUTSIDE;
      return whole;
    } else if (part_ == CHECK) {
      checkDigit(c);
    } else if (c == '*' && (kind == 'S' ? part_ == VALUES : part_ == SEQ && length_)) {
      part_ = CHECK;
      length_ = 0;
    } else if (part_ != OUTSIDE) {
      crc_ = crcAdd(crc_, c);
      body(c);
    }
    return false;
  }

 private:
  enum Part : uint8_t { OUTSIDE, HEAD, SEQ, VALUES, CHECK };

  void body(char c) {
    if (part_ == HEAD) {
      part_ = c == ',' ? SEQ : OUTSIDE;
    } else if (c == ',' && length_) {
      part_ = VALUES;
      if (count < INPUTS) values[count].clear();
      if (count <= INPUTS) count++;
    } else if (part_ == VALUES) {
      if (count <= INPUTS) values[count - 1].feed(c);
    } else if (c >= '0' && c <= '9' && length_ < SEQ_TEXT - 1) {
      seq[length_++] = c;
      seq[length_] = '\0';
    } else {
      part_ = OUTSIDE;
    }
  }

  void checkDigit(char c) {
    char lower = c | 0x20;
    int8_t digit = c >= '0' && c <= '9' ? c - '0' : lower >= 'a' && lower <= 'f' ? lower - 87 : -1;
    if (digit < 0 || length_ == 4) {
      part_ = OUTSIDE;
    } else {
      crc_ ^= (uint16_t)digit << (12 - 4 * length_++);
    }
  }

  Part part_ = OUTSIDE;
  uint8_t length_;
  uint16_t crc_;
};

}  // namespace reszo
