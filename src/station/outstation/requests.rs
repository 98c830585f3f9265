//! What a controlled station does with each ASDU that it receives.

use super::points::{COUNTER, full_scale};
use super::{Order, Outstation, encoded};
use crate::framing::SECOND;
use crate::map::{Type, Write};
use crate::protocol::Value;
use crate::protocol::iec104::types::{cause, is_command};
use crate::protocol::iec104::{Asdu, InformationObject};

const GLOBAL_ADDRESS: u16 = 0xffff;
const SELECTION_LASTS: i64 = 20 * SECOND;
const MAX_ORDERS: usize = 64;

/// A command that has been selected.
pub struct Selection {
    link: u64,
    type_id: u8,
    ioa: u32,
    value: Value,
    until: i64,
}

/// The cause of a negative answer.
type Refusal = u8;

impl Outstation {
    /// Sends the request back with another cause.
    pub(super) fn mirror(&mut self, link: u64, request: &Asdu, cause: u8, negative: bool) {
        let answer = encoded(Asdu { cause, negative, ..request.clone() }, false);
        // A termination follows the data that it terminates.
        let follows_data = cause == cause::TERMINATION && !is_command(request.type_id);
        self.links
            .get_mut(&link)
            .into_iter()
            .for_each(|link| if follows_data { &mut link.data } else { &mut link.urgent }.extend(answer.clone()));
    }

    pub(super) fn serve(&mut self, link: u64, mut request: Asdu, now: i64) {
        if request.common_address == GLOBAL_ADDRESS && matches!(request.type_id, 100 | 101 | 103) {
            request.common_address = self.settings.common_address;
        }
        if let Err(cause) = self.try_to_serve(link, &request, now) {
            self.mirror(link, &request, cause, true);
        }
    }

    fn try_to_serve(&mut self, link: u64, request: &Asdu, now: i64) -> Result<(), Refusal> {
        let is_known = matches!(request.type_id, 45 | 46 | 48..=51 | 58 | 59 | 61..=64 | 100..=104 | 107);
        let object = match &request.objects[..] {
            _ if !is_known => return Err(cause::UNKNOWN_TYPE),
            _ if request.common_address != self.settings.common_address => return Err(cause::UNKNOWN_COMMON_ADDRESS),
            [only] => only,
            _ => return Err(cause::UNKNOWN_IOA),
        };
        let qualifier = object.value.as_int().unwrap_or(0);
        match (request.type_id, request.cause) {
            (102, cause::REQUEST) => {
                let asked = self.points.iter().any(|published| published.ioa == object.ioa);
                self.send_states(link, cause::REQUEST, request.originator, |published| published.ioa == object.ioa);
                return if asked { Ok(()) } else { Err(cause::UNKNOWN_IOA) };
            }
            (type_id, cause::ACTIVATION) if is_command(type_id) => return self.command(link, request, object, now),
            (type_id, cause::DEACTIVATION) if is_command(type_id) || type_id == 100 => {
                let was_selected = self
                    .selection
                    .take_if(|own| (own.link, own.ioa) == (link, object.ioa) && own.until > now)
                    .is_some();
                self.mirror(link, request, cause::DEACTIVATION_CONFIRMATION, !was_selected);
                return Ok(());
            }
            (102, _) | (_, ..cause::ACTIVATION | cause::CONFIRMATION..) => return Err(cause::UNKNOWN_CAUSE),
            _ if object.ioa != 0 => return Err(cause::UNKNOWN_IOA),
            // Points are in no groups, and a device's counters cannot be frozen or reset from here.
            (100, _) if qualifier != 20 => return Err(cause::CONFIRMATION),
            (101, _) if qualifier != 5 || object.other.get("freeze").as_int() > Some(1) => {
                return Err(cause::CONFIRMATION);
            }
            (103, _) => {
                let time =
                    object.time.and_then(|time| time.and_utc().timestamp_nanos_opt()).ok_or(cause::CONFIRMATION)?;
                self.clock_offset = time - now;
            }
            _ => {}
        }
        self.mirror(link, request, cause::CONFIRMATION, false);
        if matches!(request.type_id, 100 | 101) {
            let wants_counters = request.type_id == 101;
            let cause = if wants_counters { cause::COUNTER_INTERROGATED } else { cause::INTERROGATED };
            self.send_states(link, cause, request.originator, |published| {
                (published.type_id == COUNTER) == wants_counters
            });
            self.mirror(link, request, cause::TERMINATION, false);
        }
        Ok(())
    }

    /// The write that a command stands for, or why it is refused.
    fn translate(&self, request: &Asdu, object: &InformationObject) -> Result<(usize, Write), (Refusal, String)> {
        let is_it =
            |index: &usize| self.map.points[*index].command_ioa.or(self.map.points[*index].ioa) == Some(object.ioa);
        let index = self
            .points
            .iter()
            .map(|published| published.point)
            .find(is_it)
            .ok_or((cause::UNKNOWN_IOA, "no point takes commands there".to_owned()))?;
        let (point, number) = (&self.map.points[index], object.value.as_float().unwrap_or(f64::NAN));
        let refuse = |reason: &str| Err((cause::CONFIRMATION, reason.to_owned()));
        let value = match (request.type_id, point.kind == Type::Bool) {
            _ if !self.settings.allows_commands => {
                return refuse("commands are not allowed; --allow-commands allows them");
            }
            _ if request.test => return refuse("it is marked as a test"),
            (46 | 59, _) if number != 1.0 && number != 2.0 => return refuse("a double command is 1 or 2"),
            (46 | 59, true) => number - 1.0,
            (48 | 61, false) => number * full_scale(point),
            (45 | 58, _) | (_, false) => number,
            (_, true) => return refuse("a bit takes a single or a double command"),
        };
        point.write(&value.into()).map(|write| (index, write)).map_err(|error| (cause::CONFIRMATION, error.to_string()))
    }

    fn command(&mut self, link: u64, request: &Asdu, object: &InformationObject, now: i64) -> Result<(), Refusal> {
        self.selection.take_if(|selection| selection.until <= now || !self.links.contains_key(&selection.link));
        let is_select = object.other.get("select").is_true();
        let own =
            self.selection.take_if(|selection| selection.link == link && (selection.ioa == object.ioa || is_select));
        let outcome = self.translate(request, object).and_then(|found| {
            let problem = match own {
                _ if self.selection.as_ref().is_some_and(|other| other.ioa == object.ioa || is_select) => {
                    "another connection has selected a command"
                }
                _ if is_select => return Ok(found),
                Some(own) if (own.type_id, &own.value) != (request.type_id, &object.value) => {
                    "it is not what was selected"
                }
                None if self.settings.requires_select => "it was not selected first",
                _ if self.open_orders >= MAX_ORDERS => "too many commands are waiting",
                _ => return Ok(found),
            };
            Err((cause::CONFIRMATION, problem.to_owned()))
        });
        let (point, write) = outcome.map_err(|(cause, reason)| {
            self.log.push(format!("refused a command for IOA {}: {reason}", object.ioa));
            cause
        })?;
        if is_select {
            self.selection = Some(Selection {
                link,
                type_id: request.type_id,
                ioa: object.ioa,
                value: object.value.clone(),
                until: now + SELECTION_LASTS,
            });
            self.mirror(link, request, cause::CONFIRMATION, false);
        } else {
            self.open_orders += 1;
            self.orders.push(Order { link, request: request.clone(), point, write });
        }
        Ok(())
    }

    /// A command is confirmed only now that the device has answered.
    pub fn finish(&mut self, order: &Order, outcome: Result<(), String>) {
        self.open_orders -= 1;
        let (name, value) =
            (crate::text::printable(&self.map.points[order.point].name), &order.request.objects[0].value);
        self.log.push(outcome.as_ref().map_or_else(
            |problem| format!("the command {name} = {value} failed: {problem}"),
            |()| format!("wrote {name} = {value}"),
        ));
        self.mirror(order.link, &order.request, cause::CONFIRMATION, outcome.is_err());
        if outcome.is_ok() {
            self.mirror(order.link, &order.request, cause::TERMINATION, false);
        }
    }
}
