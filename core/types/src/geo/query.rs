//! Parsing the requests of `GEOSEARCH` and of the older commands that it supersedes.

use russet_store::SortedSet;
use russet_text::double;

use super::area::{AreaShape, SearchArea};
use super::point::Point;
use super::polygon::Polygon;
use super::text::{parse_point, parse_unit};
use crate::prelude::*;
use crate::variants::{SortOrder, Writability};

/// The position at which the options of `GEORADIUS` start.
pub(super) const RADIUS_OPTIONS: usize = 6;
/// The position at which the options of `GEORADIUSBYMEMBER` start.
pub(super) const MEMBER_RADIUS_OPTIONS: usize = 5;

const MIN_VERTICES: usize = 3;

const BAD_COUNT: Error = Error::new("ERR COUNT must be > 0");
const ANY_WITHOUT_COUNT: Error = Error::new("ERR the ANY argument requires COUNT argument");
const NO_SUCH_MEMBER: Error = Error::new("ERR could not decode requested zset member");
const NEGATIVE_RADIUS: Error = Error::new("ERR radius cannot be negative");
const NEGATIVE_SIDE: Error = Error::new("ERR height or width cannot be negative");
const BAD_VERTEX_COUNT: Error = Error::new("ERR invalid number of vertices");
const TOO_FEW_VERTICES: Error = Error::new("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices");

/// The commands that search, which differ in where they give the area and the destination.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SearchCommand {
    /// `GEORADIUS` or `GEORADIUS_RO`: a position and a radius come first.
    Radius(Writability),
    /// `GEORADIUSBYMEMBER` or `GEORADIUSBYMEMBER_RO`: a member and a radius come first.
    RadiusByMember(Writability),
    /// `GEOSEARCH`: the area is among the options.
    Search,
    /// `GEOSEARCHSTORE`: the destination comes before the key, and the area is among the options.
    SearchStore,
}

impl SearchCommand {
    /// The position of the key that is searched.
    pub(super) fn source_position(self) -> usize {
        if self == Self::SearchStore { 2 } else { 1 }
    }

    fn has_area_options(self) -> bool {
        matches!(self, Self::Search | Self::SearchStore)
    }

    fn has_store_options(self) -> bool {
        matches!(
            self,
            Self::Radius(Writability::MayWrite) | Self::RadiusByMember(Writability::MayWrite)
        )
    }
}

/// How a request gave the centre of its area.
#[derive(Clone, Copy)]
enum Centre {
    Member(Point),
    Position(Point),
    /// The centre follows from a polygon's vertices.
    OfPolygon(Point),
}

/// What a search asks for.
#[derive(Default)]
pub(super) struct GeoQuery<'a> {
    centre: Option<Centre>,
    shape: Option<AreaShape>,
    /// The metres in the unit that came with the shape.
    metres_per_unit: f64,
    pub(super) with_distance: bool,
    pub(super) with_hash: bool,
    pub(super) with_coordinates: bool,
    order: Option<SortOrder>,
    pub(super) count: Option<usize>,
    /// Whether the first places that are found will do, rather than the nearest.
    pub(super) takes_any: bool,
    pub(super) destination: Option<&'a [u8]>,
    /// Whether places are stored with their distances as scores, rather than their positions.
    pub(super) stores_distance: bool,
}

impl<'a> GeoQuery<'a> {
    /// Parses a whole request. `set` is the key that is searched, in which a member is looked up.
    pub(super) fn parse(
        set: Option<SortedSet>,
        args: Args<'a>,
        command: SearchCommand,
    ) -> Result<Self, Error> {
        let mut query = Self::default();
        let mut words = Options(&args[command.source_position() + 1..]);

        match command {
            SearchCommand::Radius(_) => {
                query.parse_position(&mut words)?;
                query.parse_circle(&mut words)?;
            }
            // For a key that does not exist, Redis checks only the options.
            SearchCommand::RadiusByMember(_) if set.is_none() => {
                words = Options(&args[MEMBER_RADIUS_OPTIONS..]);
            }
            SearchCommand::RadiusByMember(_) => {
                query.parse_member(set, &mut words)?;
                query.parse_circle(&mut words)?;
            }
            SearchCommand::Search => {}
            SearchCommand::SearchStore => query.destination = Some(args[1]),
        }

        query.parse_options(set, &mut words, command)?;
        query.check(args[0], command)?;
        Ok(query)
    }

    /// The area to search. Only a request for a key that does not exist may have none.
    pub(super) fn area(&self) -> Option<SearchArea<'_>> {
        let (Centre::Member(centre) | Centre::Position(centre) | Centre::OfPolygon(centre)) =
            self.centre?;
        Some(SearchArea::new(
            centre,
            self.shape.as_ref()?,
            self.metres_per_unit,
        ))
    }

    /// The order by distance, if any. `COUNT` without `ANY` asks for the nearest places.
    pub(super) fn order(&self) -> Option<SortOrder> {
        if self.order.is_none() && self.count.is_some() && !self.takes_any {
            return Some(SortOrder::Ascending);
        }
        self.order
    }

    /// How many details of each place are asked for, besides its name.
    pub(super) fn detail_count(&self) -> usize {
        let details = [self.with_distance, self.with_hash, self.with_coordinates];
        details.into_iter().filter(|&is_wanted| is_wanted).count()
    }

    fn parse_options(
        &mut self,
        set: Option<SortedSet>,
        words: &mut Options<'a>,
        command: SearchCommand,
    ) -> Outcome {
        while let Some(word) = words.next() {
            match &*word.keyword() {
                b"WITHDIST" => self.with_distance = true,
                b"WITHHASH" => self.with_hash = true,
                b"WITHCOORD" => self.with_coordinates = true,
                b"ANY" => self.takes_any = true,
                b"ASC" => self.order = Some(SortOrder::Ascending),
                b"DESC" => self.order = Some(SortOrder::Descending),
                b"COUNT" => {
                    let count = words.value()?.at_least(1, BAD_COUNT)?;
                    self.count = Some(usize::try_from(count).unwrap_or(usize::MAX));
                }
                keyword @ (b"STORE" | b"STOREDIST") if command.has_store_options() => {
                    self.destination = Some(words.value()?);
                    self.stores_distance = keyword == b"STOREDIST";
                }
                b"STOREDIST" if command == SearchCommand::SearchStore => {
                    self.stores_distance = true;
                }
                keyword if command.has_area_options() => {
                    self.parse_area_option(keyword, set, words)?;
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(())
    }

    /// Parses an option for the centre or the shape. It may be repeated, but not follow its rival.
    fn parse_area_option(
        &mut self,
        keyword: &[u8],
        set: Option<SortedSet>,
        words: &mut Options,
    ) -> Outcome {
        let has_member = matches!(self.centre, Some(Centre::Member(_)));
        let has_position = matches!(self.centre, Some(Centre::Position(_)));
        let has_circle = matches!(self.shape, Some(AreaShape::Circle { .. }));
        let has_box = matches!(self.shape, Some(AreaShape::Box { .. }));
        let has_polygon = matches!(self.shape, Some(AreaShape::Polygon(_)));

        match keyword {
            b"BYPOLYGON" if !(has_member || has_position || has_circle || has_box) => {
                self.parse_polygon(words)
            }
            _ if has_polygon => Err(Error::SYNTAX),
            b"FROMMEMBER" if !has_position => self.parse_member(set, words),
            b"FROMLONLAT" if !has_member => self.parse_position(words),
            b"BYRADIUS" if !has_box => self.parse_circle(words),
            b"BYBOX" if !has_circle => self.parse_box(words),
            _ => Err(Error::SYNTAX),
        }
    }

    fn parse_position(&mut self, words: &mut Options) -> Outcome {
        let [longitude, latitude] = words.values()?;
        self.centre = Some(Centre::Position(parse_point(longitude, latitude)?));
        Ok(())
    }

    fn parse_member(&mut self, set: Option<SortedSet>, words: &mut Options) -> Outcome {
        let member = words.value()?;
        let point = match set {
            Some(_) => Point::of_member(set, member).ok_or(NO_SUCH_MEMBER)?,
            // Any centre will do for a key that does not exist, since nothing will be found.
            None => Point::default(),
        };
        self.centre = Some(Centre::Member(point));
        Ok(())
    }

    fn parse_circle(&mut self, words: &mut Options) -> Outcome {
        let [radius, unit] = words.values()?;
        let radius = parse_length(radius, "radius")?;
        if radius < 0.0 {
            return Err(NEGATIVE_RADIUS);
        }

        self.metres_per_unit = parse_unit(unit)?;
        self.shape = Some(AreaShape::Circle { radius });
        Ok(())
    }

    fn parse_box(&mut self, words: &mut Options) -> Outcome {
        let [width, height, unit] = words.values()?;
        let width = parse_length(width, "width")?;
        let height = parse_length(height, "height")?;
        if width < 0.0 || height < 0.0 {
            return Err(NEGATIVE_SIDE);
        }

        self.metres_per_unit = parse_unit(unit)?;
        self.shape = Some(AreaShape::Box { width, height });
        Ok(())
    }

    fn parse_polygon(&mut self, words: &mut Options) -> Outcome {
        let count = words.value()?;
        if words.0.is_empty() {
            return Err(Error::SYNTAX);
        }

        let count = count
            .integer()
            .ok()
            .and_then(|count| i32::try_from(count).ok());
        let count = usize::try_from(count.ok_or(BAD_VERTEX_COUNT)?).unwrap_or(0);
        if !(MIN_VERTICES..=words.0.len() / 2).contains(&count) {
            return Err(TOO_FEW_VERTICES);
        }

        let mut vertices = Vec::with_capacity(count);
        for _ in 0..count {
            let [longitude, latitude] = words.values()?;
            vertices.push(parse_point(longitude, latitude)?);
        }

        // A polygon comes with no unit, so distances are in metres.
        let polygon = Polygon(vertices);
        self.metres_per_unit = 1.0;
        self.centre = Some(Centre::OfPolygon(polygon.centre()));
        self.shape = Some(AreaShape::Polygon(polygon));
        Ok(())
    }

    /// Refuses options that are missing, or that do not go together.
    fn check(&self, command_name: &[u8], command: SearchCommand) -> Outcome {
        if self.destination.is_some() && self.detail_count() > 0 {
            let subject = match command {
                SearchCommand::SearchStore => "GEOSEARCHSTORE",
                _ => "STORE option in GEORADIUS",
            };
            let details = "WITHDIST, WITHHASH and WITHCOORD";
            return Err(format!("ERR {subject} is not compatible with {details} options").into());
        }

        let lacks = |options: &str| {
            let text = format!("ERR exactly one of {options} can be specified for ");
            Error::quoting(&text, command_name, "")
        };
        if command.has_area_options() && self.centre.is_none() {
            return Err(lacks("FROMMEMBER or FROMLONLAT"));
        }
        if command.has_area_options() && self.shape.is_none() {
            return Err(lacks("BYRADIUS and BYBOX"));
        }

        if self.takes_any && self.count.is_none() {
            return Err(ANY_WITHOUT_COUNT);
        }
        Ok(())
    }
}

fn parse_length(word: &[u8], name: &str) -> Result<f64, Error> {
    double::parse(word).ok_or_else(|| format!("ERR need numeric {name}").into())
}
