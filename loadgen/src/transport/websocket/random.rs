//! The unpredictable bytes that RFC 6455 wants for masks and keys.

use std::cell::RefCell;

/// The system is asked for this many at once, since a call for each frame would cost more than it.
const STOCK: usize = 4096;

thread_local! {
    static UNUSED: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn bytes<const N: usize>() -> [u8; N] {
    UNUSED.with_borrow_mut(|unused| {
        if unused.len() < N {
            unused.resize(STOCK, 0);
            if getrandom::fill(unused).is_err() {
                fastrand::fill(unused);
            }
        }
        [(); N].map(|()| unused.pop().unwrap_or_default())
    })
}
