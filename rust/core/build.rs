//! Derives the engine state's revision from the sources, so that no change can forget to raise it.

use std::path::Path;
use xxhash_rust::xxh3::Xxh3;

fn absorb(path: &Path, hash: &mut Xxh3) -> std::io::Result<()> {
    if path.is_dir() {
        let mut entries =
            path.read_dir()?.map(|e| Ok(e?.path())).collect::<std::io::Result<Vec<_>>>()?;
        entries.sort();
        return entries.iter().try_for_each(|entry| absorb(entry, hash));
    }
    if path.extension().is_some_and(|extension| extension == "rs") {
        // By lines, since a checkout on Windows may have other line ends.
        std::fs::read_to_string(path)?.lines().for_each(|line| hash.update(line.as_bytes()));
    }
    Ok(())
}

fn main() -> std::io::Result<()> {
    let mut hash = Xxh3::new();
    absorb(Path::new("src"), &mut hash)?;
    println!("cargo::rerun-if-changed=src");
    println!("cargo::rustc-env=SOURCE_DIGEST={:016x}", hash.digest());
    Ok(())
}
