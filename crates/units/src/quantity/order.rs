//! Sorting, searching and shuffling.

use std::cmp::Ordering;

use ndarray::{Array, ArrayRef, Axis};

use super::{
    AsQuantity, Quantity, QuantityArray, QuantityError, Rank, Result, Shaped, Values, ValuesMut, rules, shapes,
};

/// # Order
///
/// NaN sorts after everything else, and equal values keep their order.
impl<V: Values> Quantity<V> {
    /// A copy that is sorted along an axis.
    pub fn sorted(&self, axis: Axis) -> Result<QuantityArray<V::Rank>> {
        let mut copy = self.with(self.array().to_owned());
        copy.sort(axis)?;
        Ok(copy)
    }

    /// The indices that would sort the quantity along an axis.
    pub fn argsort(&self, axis: Axis) -> Result<Array<usize, V::Rank>> {
        let length = self.length_of("argsort", axis)?;
        let values = self.array();
        let mut result = Array::zeros(values.raw_dim());
        for (mut indices, lane) in result.lanes_mut(axis).into_iter().zip(values.lanes(axis)) {
            let mut order = Vec::from_iter(0..length);
            order.sort_by(|&a, &b| nan_last(&lane[a], &lane[b]));
            indices.assign(&ndarray::aview1(&order));
        }
        Ok(result)
    }

    /// The first index at which each of `values` could go into this sorted quantity.
    ///
    /// Fails unless the dimensions are the same and this quantity has exactly one axis.
    pub fn searchsorted<Q: AsQuantity>(&self, values: Q) -> Result<Shaped<Q::Rank, usize>> {
        self.search("searchsorted", values, Ordering::is_lt)
    }

    /// As [`searchsorted`](Self::searchsorted), but the last such index.
    pub fn searchsorted_right<Q: AsQuantity>(&self, values: Q) -> Result<Shaped<Q::Rank, usize>> {
        self.search("searchsorted_right", values, Ordering::is_le)
    }

    /// The bin of each element: `k` where `edges[k - 1] <= x < edges[k]`, or for falling edges
    /// where `edges[k - 1] > x >= edges[k]`.
    ///
    /// Fails unless the dimensions are the same and the edges are in order along one axis.
    pub fn digitize(&self, edges: impl AsQuantity) -> Result<Shaped<V::Rank, usize>> {
        rules::same("digitize", &[self, &edges])?;
        let edges = shapes::vector("digitize", edges.as_quantity().si)?.to_vec();
        let rising = edges.is_sorted();
        if !rising && !edges.iter().rev().is_sorted() {
            return Err(QuantityError::argument("digitize", "edges that only rise or only fall"));
        }
        Ok(self.map(|x| edges.partition_point(|edge| nan_last(edge, &x).is_le() == rising)))
    }

    /// A copy that is [`shuffle`](Self::shuffle)d.
    pub fn permutation(&self, axis: Axis, random: impl FnMut() -> u64) -> Result<QuantityArray<V::Rank>> {
        let mut copy = self.with(self.array().to_owned());
        copy.shuffle(axis, random)?;
        Ok(copy)
    }

    fn search<Q: AsQuantity>(
        &self,
        operation: &str,
        values: Q,
        goes_before: fn(Ordering) -> bool,
    ) -> Result<Shaped<Q::Rank, usize>> {
        rules::same(operation, &[self, &values])?;
        let sorted = shapes::vector(operation, self.array())?;
        let sorted = sorted.as_standard_layout();
        let sorted = sorted.as_slice().expect("the standard layout is contiguous");
        Ok(values.as_quantity().map(|x| sorted.partition_point(|y| goes_before(nan_last(y, &x)))))
    }
}

impl<V: ValuesMut> Quantity<V> {
    /// Sorts in place along an axis.
    pub fn sort(&mut self, axis: Axis) -> Result<()> {
        self.length_of("sort", axis)?;
        rewrite_lanes(&mut self.si.as_array_view_mut(), axis, |lane| lane.sort_by(nan_last));
        Ok(())
    }

    /// Puts the parts along an axis in a random order, in place.
    ///
    /// Each call of `random` must give 64 random bits, as `|| rng.next_u64()` does.
    pub fn shuffle(&mut self, axis: Axis, mut random: impl FnMut() -> u64) -> Result<()> {
        let length = self.length_of("shuffle", axis)?;
        let mut up_to = |last: usize| ((u128::from(random()) * (last as u128 + 1)) >> 64) as usize;
        let swaps: Vec<_> = (1..length).rev().map(|k| (k, up_to(k))).collect();
        rewrite_lanes(&mut self.si.as_array_view_mut(), axis, |lane| swaps.iter().for_each(|&(a, b)| lane.swap(a, b)));
        Ok(())
    }
}

fn rewrite_lanes<D: Rank>(values: &mut ArrayRef<f64, D>, axis: Axis, rewrite: impl Fn(&mut [f64])) {
    for mut lane in values.lanes_mut(axis) {
        if let Some(contiguous) = lane.as_slice_mut() {
            rewrite(contiguous);
        } else {
            let mut copy = lane.to_vec();
            rewrite(&mut copy);
            lane.assign(&ndarray::aview1(&copy));
        }
    }
}

fn nan_last(x: &f64, y: &f64) -> Ordering {
    x.partial_cmp(y).unwrap_or_else(|| x.is_nan().cmp(&y.is_nan()))
}
