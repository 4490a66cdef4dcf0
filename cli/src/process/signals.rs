//! The signals that end a run. They are heard on a thread that does nothing else.

use std::io;
use std::process::Command;
use std::sync::{LazyLock, Once};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, watch};

use super::exit::Exit;
use super::runtime::single_threaded;
use super::{leftovers, output, patience};

/// All that would end the process, but for those of a crash. SIGPIPE would not: it is ignored.
const NAMED: &[(Signal, &str)] = &[
    (Signal::HUP, "SIGHUP"),
    (Signal::INT, "SIGINT"),
    (Signal::QUIT, "SIGQUIT"),
    (Signal::TRAP, "SIGTRAP"),
    (Signal::ABORT, "SIGABRT"),
    (Signal::USR1, "SIGUSR1"),
    (Signal::USR2, "SIGUSR2"),
    (Signal::ALARM, "SIGALRM"),
    (Signal::TERM, "SIGTERM"),
    (Signal::XCPU, "SIGXCPU"),
    (Signal::XFSZ, "SIGXFSZ"),
    (Signal::VTALARM, "SIGVTALRM"),
    (Signal::PROF, "SIGPROF"),
    (Signal::SYS, "SIGSYS"),
    #[cfg(target_os = "linux")]
    (Signal::STKFLT, "SIGSTKFLT"),
    #[cfg(target_os = "linux")]
    (Signal::IO, "SIGIO"),
    #[cfg(target_os = "linux")]
    (Signal::POWER, "SIGPWR"),
];
/// Linux's. Each system refuses those that it lacks or keeps for itself.
const REAL_TIME: std::ops::RangeInclusive<i32> = 34..=64;
/// Heard even if ignored: a script ignores the first two in all that it starts with `&`.
const ALWAYS_HEARD: [Signal; 3] = [Signal::INT, Signal::QUIT, Signal::TERM];
/// The system repeats these by itself, so one more does not mean that anyone is impatient.
const REPEATED: [Signal; 3] = [Signal::HUP, Signal::XCPU, Signal::XFSZ];
/// Wrappers such as `timeout` pass one Ctrl-C on twice.
const ECHO: Duration = Duration::from_millis(250);
const TIME_FOR_LAST_WORDS: Duration = Duration::from_millis(200);

/// The name of the first that came.
static FIRST: LazyLock<watch::Sender<Option<&'static str>>> =
    LazyLock::new(|| watch::Sender::new(None));

/// From now on one signal is only noted, and a second ends the process.
pub(crate) fn listen() -> io::Result<()> {
    let (runtime, (tell, mut heard)) = (single_threaded()?, mpsc::unbounded_channel());
    let named = NAMED.iter().map(|&(signal, name)| (signal.as_raw(), name));
    for (number, name) in named.chain(REAL_TIME.map(|number| (number, "a real-time signal"))) {
        if !is_among(number, &ALWAYS_HEARD) && is_ignored(number) {
            continue;
        }
        let _within = runtime.enter();
        let mut stream = match signal(SignalKind::from_raw(number)) {
            Err(_) if REAL_TIME.contains(&number) => continue,
            stream => stream?,
        };
        let tell = tell.clone();
        runtime.spawn(async move {
            while stream.recv().await.is_some() && tell.send((number, name)).is_ok() {}
        });
    }
    let listening = async move {
        let Some((_, first)) = heard.recv().await else { return };
        let since = Instant::now();
        patience::hurry();
        FIRST.send_replace(Some(first));
        while let Some((number, _)) = heard.recv().await {
            if since.elapsed() > ECHO && !is_among(number, &REPEATED) {
                output::note("error: stopped by a second signal, with no wait for the result");
                output::settle(TIME_FOR_LAST_WORDS);
                leftovers::clear_and_exit(Exit::Error as i32);
            }
        }
    };
    let thread = std::thread::Builder::new().name("signals".into());
    thread.spawn(move || runtime.block_on(listening)).map(drop)
}

pub(crate) fn has_come() -> bool {
    FIRST.borrow().is_some()
}

/// Gives its name, at once if it has come already.
pub(crate) async fn first() -> &'static str {
    let mut first = FIRST.subscribe();
    first.wait_for(Option::is_some).await.ok().and_then(|name| *name).unwrap_or_default()
}

/// Makes a write past `ulimit -f` fail, where it would end the process.
pub(super) fn survive_file_size_limit() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // A handler stays for good. The thread is for a caller that has a runtime of its own.
        let install = || {
            let kind = SignalKind::from_raw(Signal::XFSZ.as_raw());
            single_threaded()?.block_on(async { signal(kind).map(drop) })
        };
        let _ = std::thread::Builder::new().spawn(install).map(|thread| thread.join());
    });
}

fn is_among(number: i32, signals: &[Signal]) -> bool {
    signals.iter().any(|signal| signal.as_raw() == number)
}

/// Whether we were started with it ignored, as `nohup` does with SIGHUP.
fn is_ignored(number: i32) -> bool {
    static MASK: LazyLock<Option<u64>> = LazyLock::new(|| {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"))?;
        u64::from_str_radix(mask.trim(), 16).ok()
    });
    match *MASK {
        Some(mask) => (mask >> (number - 1)) & 1 == 1,
        // With no /proc, a child shows it: it inherits what is ignored.
        None if number == Signal::HUP.as_raw() => {
            let survivor = Command::new("/bin/sh").args(["-c", "kill -HUP $$"]).status();
            survivor.is_ok_and(|status| status.success())
        }
        None => false,
    }
}
