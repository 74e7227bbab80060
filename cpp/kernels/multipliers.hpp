// The data of a stability bound, as the kernels read it. methods/stability.hpp has the mathematics.
#pragma once

#include "kernels/index.hpp"

namespace certrom {

struct Multipliers {
  /// The items [begin, end) of one of the arrays below.
  struct Slice {
    Index begin, end;
  };
  /// A non-zero weight of one row of the scratch.
  struct Weight {
    Index row;
    double value;
  };
  struct Multiplier {
    Slice form;       ///< weights of the coordinates
    bool is_minimum;  ///< of the products, in place of their sum
    double constant;
  };
  struct Coordinate {
    Index row;
    double low, high;
    Slice anchors;  ///< weights of the candidate's multipliers
  };
  struct Candidate {
    double cosine, sine;
    bool turns;  ///< its phase differs from that of the candidate before it
    Slice multipliers, coordinates;
  };

  Index terms;
  bool uses_skew;  ///< whether any candidate reads the second half of the coordinates
  Index candidate_count;
  const Candidate* candidates;
  const Multiplier* multipliers;
  const Coordinate* coordinates;
  const Weight* weights;
};

}  // namespace certrom
