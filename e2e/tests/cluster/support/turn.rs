//! Most tests spend their time waiting, and so share the cluster. A few need it to themselves.

use std::cell::RefCell;
use std::rc::{Rc, Weak};
use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

static CLUSTER: RwLock<()> = RwLock::new(());

thread_local! {
    static HELD: RefCell<Weak<Turn>> = const { RefCell::new(Weak::new()) };
}

pub(crate) struct Turn {
    _shared: Option<RwLockReadGuard<'static, ()>>,
    _alone: Option<RwLockWriteGuard<'static, ()>>,
}

/// For a test that disturbs the operator or takes most of a small node. It must come first.
pub(crate) fn alone() -> Rc<Turn> {
    let guard = CLUSTER.write().unwrap_or_else(PoisonError::into_inner);
    hold(Turn { _shared: None, _alone: Some(guard) })
}

/// The turn that this test has, or else a shared one.
pub(super) fn any() -> Rc<Turn> {
    HELD.with_borrow(Weak::upgrade).unwrap_or_else(|| {
        let guard = CLUSTER.read().unwrap_or_else(PoisonError::into_inner);
        hold(Turn { _shared: Some(guard), _alone: None })
    })
}

fn hold(turn: Turn) -> Rc<Turn> {
    let turn = Rc::new(turn);
    HELD.set(Rc::downgrade(&turn));
    turn
}
