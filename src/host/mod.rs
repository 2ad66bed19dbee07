//! What the Python module is made of. It is public only so that the crate in `python/` can call it, and may change in any release.

mod arrays;
mod neighbours;
mod task;

use std::ffi::OsString;

pub use arrays::{Matrix, matrix, settings, snapshot};
pub use neighbours::Neighbours;
pub use task::{Answer, Standing, Task};

pub use crate::input::COPIES;
pub use crate::source::Room;

/// The names of the flags of `run`.
pub fn setting_names() -> Vec<String> {
    crate::settings::Call::names()
}

/// Is the `streamsig` command, and returns its exit code. `launcher` starts a copy of it, for `--processes`.
pub fn command(launcher: &[OsString], arguments: &[OsString]) -> u8 {
    crate::cluster::COMMAND_LINE.get_or_init(|| [launcher, arguments].concat());
    crate::cli::exit_code(&[&["streamsig".into()], arguments].concat())
}

/// Keeps the panics that stand for a corrupt input, and become errors, off standard error.
pub fn hide_caught_panics() {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::input::panic_is_caught() {
            hook(panic);
        }
    }));
}
