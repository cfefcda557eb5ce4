//! A configuration in a temporary folder, with its commands and its server.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{Hop, eventually, fixture};

pub struct Site {
    folder: tempfile::TempDir,
}

pub struct Run {
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Site {
    /// A site for example.com, with no listener yet.
    pub fn new() -> Self {
        Self::for_domain("example.com")
    }

    pub fn for_domain(domain: &str) -> Self {
        let site = Self {
            folder: tempfile::tempdir().unwrap(),
        };
        let text =
            format!("data_dir = 'data'\nlocal_domains = ['{domain}']\nhostname = 'gw.{domain}'\n");
        site.write("postseal.toml", text);
        site
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Writes a file into the site's folder, where commands run, and returns its path.
    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        let path = self.path().join(name);
        fs::write(&path, bytes).unwrap();
        path.to_str().unwrap().to_owned()
    }

    /// Appends to the configuration.
    pub fn configure(&self, text: &str) -> &Self {
        let old = fs::read_to_string(self.path().join("postseal.toml")).unwrap();
        self.write("postseal.toml", format!("{old}{text}\n"));
        self
    }

    /// Appends a listener on a free port. Further keys can follow through `configure`.
    pub fn listen(&self, protocol: &str, direction: &str, hop: &Hop) -> &Self {
        self.configure(&format!(
            "[[listener]]\nprotocol = '{protocol}'\ndirection = '{direction}'\n\
             bind = '127.0.0.1:0'\nnext_hop = '{}'",
            hop.address()
        ))
    }

    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_postseal"));
        command
            .current_dir(self.path())
            .env_remove("POSTSEAL_CONFIG")
            .stdin(Stdio::null());
        command.args(arguments);
        command
    }

    pub fn run(&self, arguments: &[&str]) -> Run {
        let output = self.command(arguments).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        Run {
            status: output.status.code().unwrap(),
            stdout: output.stdout,
            stderr,
        }
    }

    /// Runs a command that must succeed, and returns its standard output.
    #[track_caller]
    pub fn ok(&self, arguments: &[&str]) -> String {
        let run = self.run(arguments);
        assert_eq!(run.status, 0, "{arguments:?}: {}", run.stderr);
        String::from_utf8_lossy(&run.stdout).into_owned()
    }

    /// Runs a command that must exit with 1, and returns its standard error.
    #[track_caller]
    pub fn fails(&self, arguments: &[&str]) -> String {
        let run = self.run(arguments);
        assert_eq!(run.status, 1, "{arguments:?}: {}", run.stderr);
        run.stderr
    }

    #[track_caller]
    pub fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&self.ok(&[arguments, &["--json"]].concat())).unwrap()
    }

    #[track_caller]
    pub fn policy(&self, text: &str) -> &Self {
        self.ok(&["policy", "apply", &self.write("policy.toml", text)]);
        self
    }

    /// Imports the fixtures' certificates of these names.
    #[track_caller]
    pub fn import(&self, names: &[&str]) -> &Self {
        let files: Vec<_> = names
            .iter()
            .map(|name| fixture(&format!("{name}.crt")))
            .collect();
        let files = files.iter().map(String::as_str);
        self.ok(&["cert", "import"]
            .into_iter()
            .chain(files)
            .collect::<Vec<_>>());
        self
    }

    /// Imports the fixtures' private keys of these names.
    #[track_caller]
    pub fn hold_keys(&self, names: &[&str]) -> &Self {
        for name in names {
            let (key, certificate) = (
                fixture(&format!("{name}.key")),
                fixture(&format!("{name}.crt")),
            );
            self.ok(&["key", "import", &key, "--cert", &certificate]);
        }
        self
    }

    /// Starts `postseal serve`, and returns once it is ready.
    #[track_caller]
    pub fn serve(&self) -> Server {
        let (_, log) = tempfile::NamedTempFile::with_suffix_in(".log", self.path())
            .unwrap()
            .keep()
            .unwrap();
        let child = self
            .command(&["serve"])
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        let mut server = Server { child, log };
        eventually("the server to be ready", || {
            assert!(
                server.child.try_wait().unwrap().is_none(),
                "{}",
                server.log()
            );
            server.log().contains("ready").then_some(())
        });
        server
    }
}

/// A running server. Dropping it kills it.
pub struct Server {
    child: Child,
    log: PathBuf,
}

impl Server {
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// The address of a TCP listener, by its place in the configuration.
    pub fn address(&self, listener: usize) -> String {
        let log = self.log();
        let mut lines = log
            .lines()
            .filter(|line| line.contains("listening") && !line.contains("http"));
        find_address(lines.nth(listener).unwrap(), "127.0.0.1:")
    }

    /// The admin port's URL, without a final slash.
    pub fn admin_url(&self) -> String {
        let log = self.log();
        let scheme = if log.contains("https://") {
            "https"
        } else {
            "http"
        };
        find_address(&log, &format!("{scheme}://127.0.0.1:"))
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn wait(&mut self) -> ExitStatus {
        eventually("the server to exit", || self.child.try_wait().unwrap())
    }

    /// Stops the server gracefully, and returns its log.
    pub fn stop(mut self) -> String {
        self.signal(Signal::TERM);
        assert!(self.wait().success(), "{}", self.log());
        self.log()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!(
                "the server's log:\n{}",
                fs::read_to_string(&self.log).unwrap_or_default()
            );
        }
    }
}

fn find_address(text: &str, prefix: &str) -> String {
    let (_, rest) = text.split_once(prefix).unwrap();
    prefix
        .chars()
        .chain(rest.chars().take_while(char::is_ascii_digit))
        .collect()
}
