// Columns of one byte a cell, and trees that sort their rows into leaves many rows at a time.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "support/matrix.hpp"

namespace fastimpute {

using Code = std::uint8_t;  // a number's bin or a category's level, from 1
inline constexpr Code kGap = 0;
inline constexpr Index kMostCodes = 256;
inline constexpr Index kCodeRun = 32;  // columns are padded to whole runs

struct CodeKind {
  Index n_codes;  // the gap's included
  bool is_ordered;
};

class CodeTable {
 public:
  CodeTable(Index rows, std::vector<CodeKind> kinds)
      : rows_(rows),
        stride_(ceil_div(rows, kCodeRun) * kCodeRun),
        kinds_(std::move(kinds)),
        codes_(stride_ * cols()) {}

  Index rows() const { return rows_; }
  Index stride() const { return stride_; }
  Index cols() const { return std::ssize(kinds_); }
  CodeKind kind(Index k) const { return kinds_[k]; }
  Code* column(Index k) { return codes_.data() + k * stride_; }
  const Code* column(Index k) const { return codes_.data() + k * stride_; }

 private:
  Index rows_, stride_;
  std::vector<CodeKind> kinds_;
  std::vector<Code> codes_;
};

// Code c is bit (c / 16) % 8 of byte c % 16 + 16 (c / 128), which two byte shuffles can look up.
struct CodeSet {
  std::array<std::uint8_t, 32> bytes{};

  void add(Code c) { bytes[c % 16 + c / 128 * 16] |= 1 << c / 16 % 8; }
  bool has(Code c) const { return bytes[c % 16 + c / 128 * 16] >> c / 16 % 8 & 1; }
};

// A tree is a list of splits. The s-th moves some rows of one leaf to a new leaf, s + 1.
struct Split {
  std::uint16_t input;
  Code leaf;
  // The codes that move: if `extent` < 0, the set numbered −1 − extent. Otherwise `first` and the
  // `extent` codes after it, which may wrap round to take in the gap.
  Code first;
  std::int32_t extent;

  bool moves(Code code, const CodeSet* sets) const {
    return extent < 0 ? sets[-1 - extent].has(code) : Code(code - first) <= extent;
  }
};

// Writes the leaves of the first rows, to the end of their last run.
void find_leaves(std::span<const Split> tree, const CodeSet* sets, const CodeTable& table,
                 Index rows, Code* leaves);

}  // namespace fastimpute
