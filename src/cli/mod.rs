//! Arguments and printing, a file for each command.

mod audience;
mod cell;
mod clean;
mod clusters;
mod columns;
mod compare;
mod completions;
mod demo;
mod drift;
mod eval;
mod export;
mod failure;
mod first_stories;
mod generate;
mod info;
mod jobs;
mod log;
mod matches;
mod merge;
mod metrics_server;
mod output;
mod pairs;
mod passages;
mod periods;
mod printer;
mod progress;
mod reading;
mod report;
mod run;
mod similar;
mod vectors;
mod verify;

use std::ffi::OsString;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

pub use self::audience::{Audience, Remark};
pub use self::columns::Table;
use self::failure::Failure;
pub use self::progress::published;
pub use self::similar::neighbours_of;
use crate::error::Error;
use crate::settings::SettingsError;

const EXAMPLES: &str = "\
Examples:
  streamsig demo
  streamsig run texts/ --job meaning --out words
  streamsig similar words Monday

`streamsig COMMAND --help` has the options and examples of each command.";

/// Locality-sensitive signatures and similar pairs for the words, authors or documents of a stream
#[derive(Parser)]
#[command(name = "streamsig", version, after_help = EXAMPLES, max_term_width = 120)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Run(Box<run::Args>),
    Jobs(jobs::Args),
    Similar(similar::Args),
    Compare(compare::Args),
    Pairs(pairs::Args),
    Clusters(clusters::Args),
    Clean(clean::Args),
    Match(matches::Args),
    Drift(drift::Args),
    FirstStories(first_stories::Args),
    Passages(passages::Args),
    Export(export::Args),
    Report(report::Args),
    Info(info::Args),
    Merge(merge::Args),
    Verify(verify::Args),
    Generate(generate::Args),
    Eval(Box<eval::Args>),
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> Result<(), Failure> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Run(args) => args.run(),
            Self::Jobs(args) => args.run(),
            Self::Similar(args) => args.run(),
            Self::Compare(args) => args.run(),
            Self::Pairs(args) => args.run(),
            Self::Clusters(args) => args.run(),
            Self::Clean(args) => args.run(),
            Self::Match(args) => args.run(),
            Self::Drift(args) => args.run(),
            Self::FirstStories(args) => args.run(),
            Self::Passages(args) => args.run(),
            Self::Export(args) => args.run(),
            Self::Report(args) => args.run(),
            Self::Info(args) => args.run(),
            Self::Merge(args) => args.run(),
            Self::Verify(args) => args.run(),
            Self::Generate(args) => args.run(),
            Self::Eval(args) => args.run(),
            Self::Completions(args) => args.run(),
        }
    }
}

/// Clap's own `-h` is `--help` with shorter paragraphs, and for `run` that still fills several screens.
fn parse(arguments: &[OsString]) -> Result<Command, clap::Error> {
    let mut parser = Arguments::command();
    if arguments.iter().any(|argument| argument == "-h") {
        parser = parser.mut_subcommand("run", |run| run.override_help(run::SHORT_HELP));
    }
    let matches = parser.try_get_matches_from_mut(arguments)?;
    Ok(Arguments::from_arg_matches(&matches).map_err(|error| error.format(&mut parser))?.command)
}

/// Carries out a command line, which starts with the program's name, and returns its exit code.
pub fn exit_code(arguments: &[OsString]) -> u8 {
    // A file that outgrows `ulimit -f` is then an error like a full disk, and not the end of the process.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::<AtomicBool>::default());
    let command = parse(arguments).unwrap_or_else(|error| error.exit());
    let (code, message) = match failure::check_environment().and_then(|()| command.run()) {
        Ok(()) | Err(Failure::ClosedPipe) => return 0,
        Err(Failure::Usage(message)) => (2, message),
        Err(Failure::Other(error)) => (1, error.to_string()),
    };
    log::error(&message);
    code
}

/// Carries out a command that reads a run, and gives its rows and notices to `audience` and not to the terminal.
pub fn answer(arguments: &[OsString], audience: &Arc<Audience>) -> Result<(), Error> {
    let command = parse(arguments).map_err(|error| SettingsError::of_parser(&error))?;
    match audience.attend(|| command.run()) {
        Ok(()) | Err(Failure::ClosedPipe) => Ok(()),
        Err(Failure::Usage(message)) => Err(Error::usage(message)),
        Err(Failure::Other(error)) => Err(error),
    }
}

/// The whole of the `streamsig` command. It is public only so that the binary can call it.
pub fn command_line() -> ExitCode {
    exit_code(&std::env::args_os().collect::<Vec<_>>()).into()
}
