//! Lists that grow to the position that is asked for.

/// The entry at `position`, made if it is not there yet.
pub(crate) fn grown_to<T: Default>(list: &mut Vec<T>, position: usize) -> &mut T {
    if list.len() <= position {
        list.resize_with(position + 1, T::default);
    }
    &mut list[position]
}
