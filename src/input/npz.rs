//! The arrays of an `.npz`. The largest is converted as it is read, so that it is never held twice.

use super::Wanted;
use super::encoding::{Archive, check_expanded, damaged};
use super::names::{LOG_RATIO, canonical};
use super::numpy::{self, Array};
use super::sheet::Sheet;
use crate::error::{Result, refuse};
use crate::memory;

use std::io::{Read, sink};

/// Bytes that show how an array is stored.
const OPENING: u64 = 1 << 16;

/// What an archive holds.
struct Contents {
    /// The name and the size of each array.
    members: Vec<(String, u64)>,
    streamed: Option<Streamed>,
}

struct Streamed {
    index: usize,
    header: u64,
    /// The header and the first row.
    opening: Vec<u8>,
}

pub fn read(archive: &mut Archive, wanted: Wanted) -> Result<Sheet> {
    Contents::of(archive)?.read(archive, wanted)
}

impl Contents {
    fn of(archive: &mut Archive) -> Result<Self> {
        let mut members = Vec::new();
        for index in 0..archive.len() {
            let member = archive.by_index(index).map_err(damaged)?;
            let Some(name) = member.name().map_err(damaged)?.strip_suffix(".npy").map(String::from) else {
                refuse!("this archive is not a NumPy .npz"; "if it is a spreadsheet, save it as CSV");
            };
            members.push((name, member.size()));
        }
        check_expanded(members.iter().fold(0, |total: u64, member| total.saturating_add(member.1)))?;
        if let [(name, _)] = &mut members[..]
            && canonical(name) != LOG_RATIO
        {
            name.clear();
        }

        let largest = (0..members.len()).max_by_key(|&index| members[index].1);
        // An array without a name is looked through before it is converted.
        let Some(index) = largest.filter(|&index| members[index].1 > OPENING && !members[index].0.is_empty()) else {
            return Ok(Self { members, streamed: None });
        };
        let mut opening = Vec::new();
        archive.by_index(index).map_err(damaged)?.take(OPENING).read_to_end(&mut opening).map_err(damaged)?;
        let streamed = numpy::plain_rows(&opening).map(|(header, row)| Streamed {
            index,
            header: header as u64,
            opening: opening[..header + row].to_vec(),
        });
        Ok(Self { members, streamed })
    }

    fn read(self, archive: &mut Archive, wanted: Wanted) -> Result<Sheet> {
        let mut arrays = Vec::new();
        for (index, (name, size)) in self.members.into_iter().enumerate() {
            if let Some(streamed) = self.streamed.as_ref().filter(|streamed| streamed.index == index) {
                arrays.push(Array { name, bytes: streamed.opening.clone(), length: size as usize });
                continue;
            }
            memory::require(size as f64, "expanding it", "use fewer rows")?;
            let mut bytes = Vec::with_capacity(size as usize);
            read_rest(archive.by_index(index).map_err(damaged)?, size, &mut bytes)?;
            arrays.push(Array::whole(name, bytes));
        }
        let Some(Streamed { index, header, .. }) = self.streamed else { return numpy::read(&arrays, None, wanted) };
        let mut member = archive.by_index(index).map_err(damaged)?.take(arrays[index].length as u64);
        std::io::copy(&mut member.by_ref().take(header), &mut sink()).map_err(damaged)?;
        let sheet = numpy::read(&arrays, Some(&mut member), wanted)?;
        let rest = member.limit();
        read_rest(member.into_inner(), rest, &mut sink())?;
        Ok(sheet)
    }
}

/// The checksum is compared at the end, and one byte more shows an archive that understates its size.
fn read_rest(member: impl Read, rest: u64, bytes: &mut impl std::io::Write) -> Result<()> {
    if std::io::copy(&mut member.take(rest + 1), bytes).map_err(damaged)? > rest {
        return Err(damaged("an array is longer than it says"));
    }
    Ok(())
}
