// The online formulas in plain Eigen, point by point. Every matrix is kept between points, so that
// only the first allocates.
#include <Eigen/Cholesky>
#include <Eigen/LU>
#include <map>
#include <memory>
#include <string>
#include <vector>

namespace {

using Eigen::Index;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;

/// One flattened matrix in each column.
struct Terms {
  Matrix terms;
  Matrix sum;

  bool exists() const { return terms.cols() > 0; }
  Matrix& at(const Vector& theta) {
    Vector::Map(sum.data(), sum.size()).noalias() = terms * theta;
    return sum;
  }
  /// Leaves out most of the upper triangle.
  Matrix& lower_at(const Vector& theta) {
    const Index n = sum.rows();
    if (n < 64) return at(theta);
    for (Index j = 0; j < n; ++j) {
      const Index i = j / 8 * 8;
      sum.col(j).tail(n - i).noalias() = terms.middleRows(j * n + i, n - i) * theta;
    }
    return sum;
  }
};

struct Square {
  Eigen::LLT<Matrix> cholesky;
  Eigen::PartialPivLU<Matrix> lu;

  void factorize(Terms& terms, const Vector& theta, bool hermitian) {
    is_hermitian = hermitian;
    hermitian ? void(cholesky.compute(terms.lower_at(theta))) : void(lu.compute(terms.at(theta)));
  }
  void solve(const Vector& b, Vector& x) const {
    is_hermitian ? x = cholesky.solve(b) : x = lu.solve(b);
  }
  /// Eigen solves for a few columns sooner one at a time.
  void solve_transposed(const Matrix& b, Matrix& x) const {
    x.resizeLike(b);
    for (Index j = 0; j < b.cols(); ++j) {
      is_hermitian ? x.col(j) = cholesky.solve(b.col(j))
                   : x.col(j) = lu.transpose().solve(b.col(j));
    }
  }
  /// b = L^-1 b.
  void whiten(Matrix& b) const {
    if (b.cols() > 3) return cholesky.matrixL().solveInPlace(b);
    for (Index j = 0; j < b.cols(); ++j) cholesky.matrixL().solveInPlace(b.col(j));
  }

  bool is_hermitian = true;
};

class Run;

struct Peer {
  std::map<std::string, std::vector<Terms>> given;
  bool hermitian;
  int squarings;

  Terms& terms(const char* name) { return steps(name).empty() ? none : steps(name).front(); }
  std::vector<Terms>& steps(const char* name) { return given[name]; }
  Terms none;
  std::unique_ptr<Run> run;
};

/// The formulas, with their matrices.
class Run {
 public:
  explicit Run(Peer& peer) : p(peer) {}

  void evaluate(const Vector& theta, double alpha, double* values, double* bounds, double* norm) {
    project(theta);
    const double factor = corner.exists()
                              ? energy(theta)
                              : (normal.exists() ? least_squares(theta) : residuals(theta)) / alpha;
    Vector::Map(values, s.size()) = s;
    Vector::Map(bounds, s.size()) = factor * gram.diagonal().cwiseSqrt() + shift.cwiseAbs();
    *norm = factor * std::sqrt(eigenvalue_bound(p.squarings)) + shift.norm();
  }

 private:
  void project(const Vector& theta) {
    primal.factorize(matrix, theta, p.hermitian);
    primal.solve(load, x);
    s.noalias() = output * x;
    if (!dual_matrix.exists()) return;
    defect = dual_load;
    defect.noalias() -= coupling.at(theta) * x;
    dual.factorize(dual_matrix, theta, p.hermitian);
    dual.solve_transposed(dual_targets, duals);
    s.noalias() += duals.transpose() * defect;
  }

  /// m = f - (sum_q theta_q T_q) z, for a staircase T.
  template <class Dense>
  static void residual(std::vector<Terms>& steps, const Vector& theta, const Matrix& f,
                       const Dense& z, Dense& m) {
    m.setZero(std::max(f.rows(), steps.empty() ? 0 : steps.back().sum.rows()), z.cols());
    m.topRows(f.rows()) = f;
    Index j = 0;
    for (Terms& step : steps) {
      const Index rows = step.sum.rows(), cols = step.sum.cols();
      if (z.cols() > 1) step.at(theta);
      for (Index k = 0; k < z.cols(); ++k) {
        auto to = m.col(k).head(rows);
        const auto part = z.col(k).segment(j, cols);
        if (z.cols() > 1) {
          to.noalias() -= step.sum * part;
        } else {
          for (Index q = 0; q < theta.size(); ++q) {
            to.noalias() -= theta[q] * Matrix::Map(&step.terms(0, q), rows, cols) * part;
          }
        }
      }
      j += cols;
    }
  }

  double residuals(const Vector& theta) {
    if (range.empty()) {
      gram = fixed_gram;
    } else {
      if (!dual_matrix.exists()) primal.solve_transposed(primal_targets, duals);
      residual(range, theta, targets, duals, dual_residual);
      gram.noalias() = dual_residual.transpose().lazyProduct(dual_residual);
    }
    residual(has_state ? state : range, theta, residual_load, x, primal_residual);
    return primal_residual.norm();
  }

  double least_squares(const Vector& theta) {
    pairs.resize(normal.terms.cols());
    for (Index q = 0; q < theta.size(); ++q) {
      pairs.segment(q * (q + 1) / 2, q + 1) = theta[q] * theta.head(q + 1);
    }
    dual.factorize(normal, pairs, true);
    low.noalias() = top.at(theta).transpose().lazyProduct(fit_targets);
    dual.solve_transposed(low, duals);
    residual(range, theta, fit_targets, duals, dual_residual);
    const auto outputs = dual_residual.leftCols(s.size());
    gram.noalias() = outputs.transpose().lazyProduct(outputs);
    return dual_residual.col(s.size()).norm();
  }

  double energy(const Vector& theta) {
    if (states.exists()) own.factorize(states, theta, true);
    low = state_columns;
    (states.exists() ? own : primal).whiten(low);
    inverse = theta.cwiseInverse();
    fluxes.factorize(families, inverse, true);
    Matrix &up = family_columns.at(inverse), &gap = corner.at(inverse);
    fluxes.whiten(up);
    gap.selfadjointView<Eigen::Lower>().rankUpdate(low.transpose(), -1);
    gap.selfadjointView<Eigen::Lower>().rankUpdate(up.transpose(), -1);
    const Index l = s.size();
    shift = gap.col(0).tail(l) / 2 - s;
    shift.noalias() += low.rightCols(l).transpose() * low.col(0);
    gram = gap.bottomRightCorner(l, l).selfadjointView<Eigen::Lower>();
    return 1.05 / 2 * std::sqrt(gap(0, 0));
  }

  double eigenvalue_bound(int squarings) {
    const double trace = gram.trace(), mean = 1.0 / static_cast<double>(gram.rows());
    gram /= trace;
    if (squarings == 0) {
      return trace * (mean + std::sqrt((1 - mean) * std::max(gram.squaredNorm() - mean, 0.0)));
    }
    square.noalias() = gram * gram;
    gram.swap(square);
    return trace * std::sqrt(eigenvalue_bound(squarings - 1));
  }

  Matrix fixed(const char* name) {
    Terms& terms = p.terms(name);
    return terms.exists() ? terms.at(Vector::Ones(1)) : Matrix(0, 1);
  }

  Peer& p;
  Terms &matrix = p.terms("primal/matrix"), &dual_matrix = p.terms("dual/matrix"),
        &coupling = p.terms("dual/coupling"), &states = p.terms("energy/states"),
        &families = p.terms("energy/families"), &corner = p.terms("energy/corner"),
        &family_columns = p.terms("energy/family_columns"), &normal = p.terms("dual/gram"),
        &top = p.terms("fit/top");
  std::vector<Terms>&state = p.steps("residual/state"), &range = p.steps("dual/range");
  const bool has_state = !state.empty() || matrix.sum.rows() == 0;
  const Vector load = fixed("primal/load"), dual_load = fixed("dual/load");
  const Matrix output = fixed("primal/output"), primal_targets = output.transpose(),
               dual_targets = fixed("dual/output").transpose(), targets = fixed("residual/targets"),
               fixed_gram = targets.transpose() * targets, residual_load = fixed("residual/load"),
               state_columns = fixed("energy/state_columns"), fit_targets = fixed("fit/targets");
  Square primal, dual, own, fluxes;
  Vector x, s, defect, inverse, pairs, primal_residual, shift = Vector::Zero(output.rows());
  Matrix duals, dual_residual, gram, square, low;
};

}  // namespace

extern "C" {

Peer* peer_create(bool hermitian, int squarings) {
  return new Peer{{}, hermitian, squarings, {}, {}};
}

void peer_destroy(Peer* peer) { delete peer; }

/// Appends to the list `name` some terms, each stored by columns.
void peer_add(Peer* peer, const char* name, const double* data, Index count, Index rows,
              Index cols) {
  peer->given[name].push_back({Matrix::Map(data, rows * cols, count), Matrix::Zero(rows, cols)});
}

void peer_evaluate(Peer* peer, Index points, Index terms, Index outputs, const double* thetas,
                   const double* alphas, double* values, double* bounds, double* norms) {
  if (!peer->run) peer->run = std::make_unique<Run>(*peer);
  Vector theta(terms);
  for (Index i = 0; i < points; ++i) {
    theta = Vector::Map(thetas + i * terms, terms);
    peer->run->evaluate(theta, alphas[i], values + i * outputs, bounds + i * outputs, norms + i);
  }
}
}
