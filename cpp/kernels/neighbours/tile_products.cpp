#include "kernels/neighbours/tile_products.hpp"

namespace fastimpute {
namespace {

constexpr Index kLeastColumnsPerGap = 6;
constexpr Index kLeastProductColumns = 16, kMostProductColumns = 255;  // a count is one byte
constexpr float kMostSlack = 0.05f;                                    // of a row's limit
constexpr Index kPacketSize = Packet<float>::SizeAtCompileTime;

// For four rows and `Width` packets of the block: adds the rows' products, held in registers.
template <int Width>
void add_products(const FloatTile* early, const FloatTile* late, Index cols, Index top, Index first,
                  TileProducts::Block& block) {
  const auto cells = [&](Index r, Index p) {
    return Eigen::Map<Packet<float>>(&block(top + r, (first + p) * kPacketSize));
  };
  Packet<float> sums[4][Width];
  for (Index r = 0; r < 4; ++r) {
    for (Index p = 0; p < Width; ++p) sums[r][p] = cells(r, p);
  }
  for (Index k = 0; k < cols; ++k) {
    for (Index r = 0; r < 4; ++r) {
      for (Index p = 0; p < Width; ++p)
        sums[r][p] += early[k][top + r] * packet(late[k], first + p);
    }
  }
  for (Index r = 0; r < 4; ++r) {
    for (Index p = 0; p < Width; ++p) cells(r, p) = sums[r][p];
  }
}

// The tile's squared lengths without the given columns.
void leave_out_columns(const FloatTile& lengths, const FloatTile* values,
                       std::span<const std::int32_t> columns, FloatTile& result) {
  Packet<float> rest[kTilePackets];
  for_packets([&](Index p) { rest[p] = packet(lengths, p); });
  for (const auto k : columns) {
    for_packets([&](Index p) { rest[p] -= packet(values[k], p).square(); });
  }
  for_packets([&](Index p) { packet(result, p) = rest[p]; });
}

}  // namespace

// A score takes under 5 d + 4 roundings, each of a sum that is at most twice |x|² + |y|².
TileProducts::TileProducts(const Screen& screen, std::span<const Screen::Row> rows)
    : screen_(screen),
      cols_(screen.reference().cols()),
      slack_(0x1p-24f * static_cast<float>(10 * cols_ + 20)),
      lengths_(screen.n_tiles(), FloatTile::Zero()) {
  for (const Screen::Row& row : rows) {
    gaps_.insert(gaps_.end(), row.gaps.begin(), row.gaps.end());
    first_gap_.push_back(std::ssize(gaps_));
  }
  first_gap_.resize(screen.n_tiles() * kRows + 1, std::ssize(gaps_));
  suits_table_ = cols_ >= kLeastProductColumns && cols_ <= kMostProductColumns &&
                 kLeastColumnsPerGap * std::ssize(gaps_) <= screen.reference().size();
  if (!suits_table_) return;
  masks_.resize(screen.n_tiles() * cols_, ByteTile::Zero());
  counts_.resize(screen.n_tiles(), ByteTile::Zero());
  for (Index tile = 0; tile < screen.n_tiles(); ++tile) {
    for (Index k = 0; k < cols_; ++k) {
      lengths_[tile] += screen.values(tile, k).square();
      ByteTile& mask = masks_[tile * cols_ + k];
      for_marked_rows(screen.observing(tile)[k],
                      [&](Index r) { mask[r % 16] |= 1u << r / 16 * 8; });
      counts_[tile] += mask;
    }
    lengths_[tile] *= 1 - slack_;
  }
}

// One row that passes too much costs less than the products save.
bool TileProducts::is_tight(Index early, Index late, const FloatTile& early_limits,
                            const FloatTile& late_limits) const {
  const float slack = slack_ * (lengths_[early].maxCoeff() + lengths_[late].maxCoeff());
  const float least = slack / kMostSlack / static_cast<float>(screen_.rescales() ? cols_ : 1);
  const auto n_loose = [&](const FloatTile& limits) {
    return (limits > 0 && limits < least).count();
  };
  return n_loose(early_limits) + n_loose(late_limits) <= 1;
}

// Cell (x, y) becomes x·y less half of x's squared length in the columns that y observes.
void TileProducts::multiply(Index early, Index late, Block& block) const {
  const FloatTile *const xs = &screen_.values(early, 0), *const ys = &screen_.values(late, 0);
  for (Index left = 0; left < kRows; left += kPacketSize) {
    FloatTile rests[kPacketSize];
    for (Index r = 0; r < kPacketSize; ++r) {
      leave_out_columns(lengths_[early], xs, gaps(late * kRows + left + r), rests[r]);
    }
    for (Index p = 0; p < kTilePackets; ++p) {
      Eigen::Matrix<float, kPacketSize, kPacketSize> square;  // which Eigen turns in registers
      for (Index r = 0; r < kPacketSize; ++r) square.col(r) = -0.5f * packet(rests[r], p);
      square.transposeInPlace();
      for (Index r = 0; r < kPacketSize; ++r) {
        Eigen::Map<Packet<float>>(&block(p * kPacketSize + r, left)) = square.col(r);
      }
    }
  }
  static_assert(kTilePackets == 8);
  for (Index top = 0; top < kRows; top += 4) {
    add_products<3>(xs, ys, cols_, top, 0, block);
    add_products<3>(xs, ys, cols_, top, 3, block);
    add_products<2>(xs, ys, cols_, top, 6, block);
  }
}

void TileProducts::score(const Block& block, Index row, Index late, Screen::Scores& scores) const {
  const FloatTile* const values = &screen_.values(late, 0);
  const ByteTile* const masks = &masks_[late * cols_];
  Eigen::Array<std::uint32_t, 8, 1> low = counts_[late].head<8>(), high = counts_[late].tail<8>();
  Packet<float> sums[kTilePackets];
  for (Index p = 0; p < kTilePackets; ++p) {
    const Eigen::Map<const Packet<float>> products(&block(row % kRows, p * kPacketSize));
    sums[p] = packet(lengths_[late], p) - 2 * products;
  }
  for (const auto k : gaps(row)) {
    for_packets([&](Index p) { sums[p] -= packet(values[k], p).square(); });
    low -= masks[k].head<8>(), high -= masks[k].tail<8>();
  }
  for_packets([&](Index p) { packet(scores.sums, p) = sums[p].max(0.0f); });
  ByteTile shared;
  shared.head<8>() = low, shared.tail<8>() = high;
  const int most = screen_.rescales() ? 255 : 1;
  for (Index byte = 0; byte < 4; ++byte) {
    for (Index word = 0; word < 16; ++word) {
      const int count = shared[word] >> 8 * byte & 255;
      scores.weights[16 * byte + word] = static_cast<float>(std::min(count, most));
    }
  }
}

}  // namespace fastimpute
