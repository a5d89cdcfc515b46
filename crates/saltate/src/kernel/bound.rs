//! The arrays of a call, kept in the form that a target takes, so that a run need not gather them.

use saltate_ir::Array;

use super::argument::Buffer;

pub(super) struct Bound<'a> {
    /// One for each variable. It is empty where nothing is bound, and where a buffer stands in.
    arrays: Vec<Array<'a>>,
    is_bound: Vec<bool>,
    /// The views that are not contiguous, each with its position.
    buffers: Vec<(usize, Box<dyn Buffer + Send + 'a>)>,
    /// Memory for the arrays of a run that has buffers.
    spare: Vec<Array<'static>>,
}

impl<'a> Bound<'a> {
    pub fn new(len: usize) -> Self {
        let arrays = std::iter::repeat_with(Array::default).take(len).collect();
        Self { arrays, is_bound: vec![false; len], buffers: Vec::new(), spare: Vec::new() }
    }

    /// The same memory with nothing bound.
    #[inline]
    pub fn cleared<'new>(self) -> Bound<'new> {
        let Self { arrays, mut is_bound, spare, .. } = self;
        is_bound.fill(false);
        Bound { arrays: emptied(arrays), is_bound, buffers: Vec::new(), spare }
    }

    /// Forgets what is bound, in place.
    #[inline]
    pub fn clear(&mut self) {
        for (array, is_bound) in self.arrays.iter_mut().zip(&mut self.is_bound) {
            (*array, *is_bound) = (Array::default(), false);
        }
        self.buffers.clear();
    }

    #[inline]
    pub fn set(&mut self, position: usize, array: Array<'a>) {
        if !self.buffers.is_empty() {
            self.buffers.retain(|(taken, _)| *taken != position);
        }
        (self.arrays[position], self.is_bound[position]) = (array, true);
    }

    pub fn set_buffer(&mut self, position: usize, buffer: Box<dyn Buffer + Send + 'a>) {
        self.set(position, Array::default());
        self.buffers.push((position, buffer));
    }

    pub fn is_buffered(&self, position: usize) -> bool {
        self.buffers.iter().any(|(taken, _)| *taken == position)
    }

    /// The number of values that are bound at a position, if any are.
    #[inline]
    pub fn length(&mut self, position: usize) -> Option<usize> {
        if self.buffers.is_empty() {
            return self.is_bound[position].then(|| self.arrays[position].len());
        }
        self.get(position).map(|array| array.len())
    }

    pub fn get(&mut self, position: usize) -> Option<Array<'_>> {
        match self.buffers.iter_mut().find(|(taken, _)| *taken == position) {
            Some((_, buffer)) => Some(buffer.array()),
            None => self.is_bound[position].then(|| self.arrays[position].lend()),
        }
    }

    /// Lends all the arrays to `run`. `other` stands in for whatever is at its position.
    #[inline]
    pub fn with_all<T>(&mut self, other: Option<(usize, Array<'_>)>, run: impl FnOnce(&mut [Array<'_>]) -> T) -> T {
        if self.buffers.is_empty() && other.is_none() {
            return run(&mut self.arrays);
        }
        let mut arrays = emptied(std::mem::take(&mut self.spare));
        arrays.clear();
        arrays.extend(self.arrays.iter_mut().map(Array::lend));
        self.buffers.iter_mut().for_each(|(position, buffer)| arrays[*position] = buffer.array());
        other.into_iter().for_each(|(position, array)| arrays[position] = array);
        let outcome = run(&mut arrays);
        self.spare = emptied(arrays);
        self.buffers.iter_mut().for_each(|(_, buffer)| buffer.write_back());
        outcome
    }
}

/// As many empty arrays, which borrow nothing. Collecting in place keeps the vector's memory.
#[inline]
pub(super) fn emptied<'new>(arrays: Vec<Array<'_>>) -> Vec<Array<'new>> {
    arrays.into_iter().map(|_| Array::default()).collect()
}
