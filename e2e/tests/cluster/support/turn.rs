//! Most tests spend their time waiting, and so share the cluster. A few need it to themselves.
//!
//! Those few go last, since emptying the cluster for each in between would waste minutes. That
//! takes a thread for every test.

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::{Condvar, Mutex, PoisonError};

const PLACES: usize = 4;

struct Cluster {
    taken: usize,
    /// The tests that have, or wait for, one place.
    sharing: usize,
}

static CLUSTER: Mutex<Cluster> = Mutex::new(Cluster { taken: 0, sharing: 0 });
static FREED: Condvar = Condvar::new();

thread_local! {
    static HELD: RefCell<Weak<Turn>> = const { RefCell::new(Weak::new()) };
}

pub(crate) struct Turn {
    places: usize,
}

/// For a test that disturbs the operator or takes most of a small node. It must come first.
pub(crate) fn alone() -> Rc<Turn> {
    take(PLACES)
}

/// The turn that this test has, or else a shared one.
pub(super) fn any() -> Rc<Turn> {
    HELD.with_borrow(Weak::upgrade).unwrap_or_else(|| take(1))
}

fn take(places: usize) -> Rc<Turn> {
    let mut cluster = CLUSTER.lock().unwrap_or_else(PoisonError::into_inner);
    cluster.sharing += usize::from(places == 1);
    let must_wait = |it: &mut Cluster| it.taken + places > PLACES || (places > 1 && it.sharing > 0);
    FREED.wait_while(cluster, must_wait).unwrap_or_else(PoisonError::into_inner).taken += places;
    let turn = Rc::new(Turn { places });
    HELD.set(Rc::downgrade(&turn));
    turn
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut cluster = CLUSTER.lock().unwrap_or_else(PoisonError::into_inner);
        cluster.taken -= self.places;
        cluster.sharing -= usize::from(self.places == 1);
        FREED.notify_all();
    }
}
