//! Compiles the files in `migrations/` into the program, in the order of their numbers.

use std::error::Error;
use std::path::Path;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=migrations");
    let mut migrations = Vec::new();
    for entry in fs::read_dir("migrations")? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with('.') || !name.ends_with(".sql") {
            continue;
        }
        let version: i64 = name
            .split_once('_')
            .and_then(|(number, _)| number.parse().ok())
            .ok_or_else(|| format!("migrations/{name} must be named like 0001_topic.sql"))?;
        migrations.push((version, fs::read_to_string(&path)?));
    }
    migrations.sort();
    let list = Path::new(&env::var("OUT_DIR")?).join("migrations.rs");
    Ok(fs::write(list, format!("&{migrations:?}"))?)
}
