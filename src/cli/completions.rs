//! `streamsig completions`.

use std::io::Write;

use clap::CommandFactory;

use super::{Arguments, Failure};

/// Write the script that completes commands and flags in a shell
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  source <(streamsig completions bash)")]
pub struct Args {
    /// The shell
    shell: clap_complete::Shell,
}

impl Args {
    pub fn run(self) -> Result<(), Failure> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Arguments::command(), "streamsig", &mut script);
        Ok(std::io::stdout().write_all(&script)?)
    }
}
