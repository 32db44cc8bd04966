// Corrects an estimate of one column from donors that are alike in ways learnt for that column.
//
// For a row with the estimate b, a donor with the value y and the estimate b′ offers y + β (b −
// b′), or its level if the column is a category. Offers have the scores of donor_index.hpp, and b
// itself is offered with the score c. The result is the mean of the offers under the scores'
// softmax.
//
// The weights, c and β are fitted by Adam, each row being left out of its own estimate: to the
// Huber loss of a number, or the log loss of a level.
#pragma once

#include <array>

#include "kernels/neighbours/donor_index.hpp"

namespace fastimpute {

// kScales weights for each feature, then c, then β.
inline Index n_parameters(Index n_features) { return kScales * n_features + 2; }

struct Donors {
  DonorIndex index;
  std::vector<FloatTile> values, estimates;  // a category has no estimates

  // Lays out one figure of each donor as the index has them.
  template <class Figure>
  std::vector<FloatTile> tiled(const Figure& figure) const {
    std::vector<FloatTile> tiles(index.n_tiles(), FloatTile::Zero());
    for (Index r = 0; r < index.size(); ++r) tiles[r / kTileDonors][r % kTileDonors] = figure(r);
    return tiles;
  }
};

// One row's view of the donors. One per task.
class Attention {
 public:
  // It views the parameters.
  Attention(const Donors& donors, std::span<const float> parameters, Index n_tiles)
      : donors_(donors), parameters_(parameters), n_tiles_(n_tiles), shortlist_(donors.index) {}

  // Weighs the donors for a row. The calls below are about that row.
  // Tiles whose scores lie so far below the best are left out; e⁻¹⁸ is lost in a float's sum.
  void attend(const float* row, Index excluded = -1, float negligible = 18);

  float correct(float estimate) const;
  void correct(std::span<float> probabilities) const;
  // Of the offers, among which the estimate itself has `own_variance`.
  float variance(float estimate, float own_variance) const;

  // Each adds the gradient of the row's loss, and ends the use of the row. A number's loss is
  // relative to the `variance` of such estimates' errors.
  void learn_number(float estimate, float truth, float variance, float huber_delta,
                    float* gradient);
  void learn_level(float probability, float truth, float* gradient);

 private:
  float slope() const { return parameters_.back(); }
  float lead(float estimate) const { return (1 - own_share_) * estimate - mean_estimate_; }

  const Donors& donors_;
  std::span<const float> parameters_;
  const Index n_tiles_;
  Shortlist shortlist_;
  std::span<FloatTile> odds_;  // of the donors on the shortlist; times `scale_`, their shares
  float scale_ = 0, own_share_ = 1;
  float mean_value_ = 0, mean_estimate_ = 0;  // of a number's donors, summed by those shares
};

struct CorrectionOptions {
  Index n_steps, batch_size;
  Index n_tiles;                              // on a shortlist
  std::array<double, kScales> start_weights;  // each scale's, summed over the features
  float start_slope;
  float least_weight;  // of a feature, over all its scales
  float adam_rate;
  float weight_decay;  // towards the start, over the square root of the rows to learn from
  float huber_delta;   // in deviations of the estimates' errors
};

// Every donor, of which the first few are also rows to learn from. They are taken last first.
struct CorrectionProblem {
  FloatMatrix points;   // donors × features, with the gaps filled
  FloatMatrix queries;  // the first points, with NaN in the gaps
  std::span<const float> values;
  std::span<const float> estimates;  // of each donor's number, or of each query's own level
  bool is_category;
  bool has_slope;                  // otherwise β is 0
  std::span<const double> shares;  // each feature's, of the weight at the start
};

struct Correction {
  std::vector<Index> features;  // those that earned their place
  std::vector<float> parameters;
  std::vector<std::int32_t> order, positions;  // of the donors in the index, and its inverse
  Donors donors;
};

Correction fit_correction(const CorrectionProblem& problem, const CorrectionOptions& options,
                          Random random, Runner& runner);

}  // namespace fastimpute
