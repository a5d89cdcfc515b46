//! Histograms of one or more variables.

use ndarray::{Array, IntoDimension, Ix1, Ix2, IxDyn};

use super::{AsQuantity, Quantity, QuantityArray, QuantityError, QuantityView, Rank, Result, Values, rules, shapes};

/// Samples sorted into bins, with one axis for each variable.
///
/// A bin holds its lower edge, and the last bin its upper edge too. Samples outside the edges, and
/// NaN, are left out.
///
/// ```
/// # use saltate_units::{Quantity, units::ms};
/// let intervals = [1.0, 2.0, 3.0, 8.0] * ms;
/// let histogram = intervals.histogram(Quantity::linspace(0.0, 10.0 * ms, 3)?)?;
/// assert_eq!(histogram.counts(), ndarray::array![3, 1]);
/// assert_eq!(histogram.density()?.to_string(), "[150, 50] Hz");
/// # Ok::<(), saltate_units::QuantityError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Histogram<D = Ix1> {
    shape: D,
    edges: Vec<QuantityArray>,
    /// The row-major index of each sample's bin.
    bins: Vec<Option<usize>>,
}

/// # Histograms
///
/// Each variable needs the same dimension as its edges, of which there are at least two, in rising
/// order. [`bin_edges`](Self::bin_edges) makes edges that span the values, and
/// [`linspace`](Quantity::linspace) edges that span a given range.
impl<V: Values> Quantity<V> {
    /// The edges of `count` equal bins from the least value to the greatest.
    ///
    /// If those are equal, the bins span one SI unit around them. Fails if a value is not finite.
    #[doc(alias = "histogram_bin_edges")]
    pub fn bin_edges(&self, count: usize) -> Result<QuantityArray> {
        let (low, high) = if self.is_empty() { (0.0, 1.0) } else { (self.min()?.si, self.max()?.si) };
        if count == 0 || !(high - low).is_finite() {
            return Err(QuantityError::argument("bin_edges", "finite values and at least one bin"));
        }
        let margin = if low == high { 0.5 } else { 0.0 };
        Quantity::linspace(self.with(low - margin), self.with(high + margin), count.saturating_add(1))
    }

    /// The histogram of all elements.
    pub fn histogram(&self, edges: impl AsQuantity) -> Result<Histogram> {
        Histogram::of("histogram", &[variable("histogram", self, edges)?])
    }

    /// The histogram of the points (`self`, `other`). The two may differ in dimension.
    pub fn histogram2d(
        &self,
        edges: impl AsQuantity,
        other: impl AsQuantity,
        other_edges: impl AsQuantity,
    ) -> Result<Histogram<Ix2>> {
        let operation = "histogram2d";
        Histogram::of(operation, &[variable(operation, self, edges)?, variable(operation, other, other_edges)?])
    }
}

impl Quantity {
    /// The histogram of any number of variables, each given as its samples and its edges.
    pub fn histogramdd(variables: &[(impl AsQuantity, impl AsQuantity)]) -> Result<Histogram<IxDyn>> {
        let variables = variables.iter().map(|(samples, edges)| variable("histogramdd", samples, edges));
        Histogram::of("histogramdd", &variables.collect::<Result<Vec<_>>>()?)
    }
}

/// The histogram of one variable.
fn variable(operation: &str, samples: impl AsQuantity, edges: impl AsQuantity) -> Result<Histogram> {
    let dimension = rules::same(operation, &[&samples, &edges])?;
    let edges = shapes::vector(operation, edges.as_quantity().si)?.to_vec();
    if edges.len() < 2 || !edges.is_sorted() {
        return Err(QuantityError::argument(operation, "at least two edges, in rising order"));
    }
    let count = edges.len() - 1;
    let bin_of = |x: &f64| (edges[0]..=edges[count]).contains(x).then(|| edges[1..count].partition_point(|e| e <= x));
    let bins = samples.as_quantity().si.iter().map(bin_of).collect();
    Ok(Histogram { shape: Ix1(count), edges: vec![Quantity { si: edges.into(), dimension }], bins })
}

impl<D: Rank> Histogram<D> {
    fn of(operation: &str, variables: &[Histogram]) -> Result<Self> {
        let first = variables.first().ok_or_else(|| QuantityError::argument(operation, "at least one variable"))?;
        let mut shape = D::zeros(variables.len());
        shape.slice_mut().iter_mut().zip(variables).for_each(|(length, variable)| *length = variable.shape[0]);
        shapes::ensure_room(operation, shape.slice())?;
        let mut bins = vec![Some(0); first.bins.len()];
        for variable in variables {
            if variable.bins.len() != bins.len() {
                return Err(QuantityError::shapes(operation, &[bins.len()], &[variable.bins.len()]));
            }
            for (bin, own) in bins.iter_mut().zip(&variable.bins) {
                *bin = bin.zip(*own).map(|(outer, own)| outer * variable.shape[0] + own);
            }
        }
        Ok(Self { shape, edges: variables.iter().flat_map(|variable| variable.edges.clone()).collect(), bins })
    }

    /// The edges of each axis, in that variable's unit.
    pub fn edges(&self) -> Vec<QuantityView<'_>> {
        self.edges.iter().map(Quantity::view).collect()
    }

    /// The number of samples in each bin.
    pub fn counts(&self) -> Array<usize, D> {
        self.tally(std::iter::repeat(1))
    }

    /// The sum of the samples' weights in each bin, in the weights' unit.
    ///
    /// Fails unless there is one weight for each sample.
    pub fn weighted(&self, weights: impl AsQuantity) -> Result<QuantityArray<D>> {
        let weights = weights.as_quantity();
        if weights.len() != self.bins.len() {
            return Err(QuantityError::shapes("weighted", &[self.bins.len()], weights.shape()));
        }
        Ok(weights.with(self.tally(weights.si.iter().copied())))
    }

    /// The probability density in each bin, in the reciprocal of the product of the axes' units.
    pub fn density(&self) -> Result<QuantityArray<D>> {
        self.normalise(self.tally(std::iter::repeat(1.0)))
    }

    /// The [`density`](Self::density) of weighted samples. The weights' unit cancels.
    pub fn weighted_density(&self, weights: impl AsQuantity) -> Result<QuantityArray<D>> {
        self.normalise(self.weighted(weights)?.si)
    }

    fn tally<T: Copy + Default + std::ops::AddAssign>(&self, weights: impl Iterator<Item = T>) -> Array<T, D> {
        let mut totals = vec![T::default(); self.shape.size()];
        for (bin, weight) in self.bins.iter().zip(weights) {
            if let Some(bin) = *bin {
                totals[bin] += weight;
            }
        }
        Array::from_shape_vec(self.shape.clone(), totals).expect("there is a total for each bin")
    }

    fn normalise(&self, totals: Array<f64, D>) -> Result<QuantityArray<D>> {
        let total = totals.sum();
        let mut density = Quantity::from(totals);
        for edges in &self.edges {
            density.dimension = rules::quotient("density", &[&density, edges])?;
        }
        for (index, x) in density.si.indexed_iter_mut() {
            let index = index.into_dimension();
            let widths = self.edges.iter().zip(index.slice()).map(|(edges, &k)| edges.si[k + 1] - edges.si[k]);
            *x = widths.fold(*x, |x, width| x / width) / total;
        }
        Ok(density)
    }
}
