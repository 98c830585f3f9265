//! What a header means.

use crate::map::types::plain;
use crate::text::suggestion;

macro_rules! roles {
    ($($role:ident $own:literal [$($header:literal)*])+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Role { $($role),+ }

        /// Each role's own name, and its headers in plain form, the surest first.
        const ROLES: &[(Role, &str, &[&str])] = &[$((Role::$role, $own, &[$($header),*])),+];
    };
}

roles! {
    Name "name" ["name" "nombre" "variablename" "pointname" "signalname" "parametername" "registername" "tagname" "variable" "tag"
        "parametro" "parameter" "signal" "senal" "point" "punto" "documentedname" "shortname" "label" "etiqueta" "measurement" "medida"
        "magnitud" "item" "content" "field" "datapoint" "object" "key" "mnemonic" "symbol" "designation" "denominacion"]
    Description "description" ["description" "descripcion" "desc" "meaning" "significado" "definition" "comentarios" "comment" "comments" "comentario"]
    Address "address" ["address" "direccion" "addr" "adr" "dir" "wireaddress" "pduaddress" "protocoladdress" "modbusaddress" "direccionmodbus"
        "registeraddress" "direcciondelregistro" "direccionderegistro" "startaddress" "startingaddress" "direccioninicial" "regaddr"
        "regaddress" "adress" "dataaddress" "register" "registro" "reg" "modbusregister" "registromodbus" "registernumber" "registerno"
        "regno" "numeroderegistro" "startregister" "startreg" "physicaladdress" "start" "holdingregister" "inputregister" "dec" "decimal" "hex" "hexadecimal"]
    Table "table" ["table" "tabla" "registertype" "regtype" "tipoderegistro" "tiporegistro" "inputtype" "objecttype" "area" "functioncode"
        "functioncodes" "function" "funcion" "fc" "codigodefuncion" "readfunction" "modbusfunction" "modbustype"]
    Unit "unit_id" ["unitid" "slave" "slaveid" "slaveaddress" "esclavo" "idesclavo" "deviceaddress" "deviceid" "serverid" "modbusid" "nodeid"]
    Type "type" ["type" "tipo" "datatype" "tipodedato" "tipodedatos" "tipodato" "dtype" "dataformat" "format" "formato" "valuetype" "vartype" "encoding"]
    Order "order" ["order" "orden" "byteorder" "ordendebytes" "endian" "endianness" "endianess" "swap"]
    WordOrder "word_order" ["wordorder" "ordendepalabras" "wordswap" "ordendeelementos" "ordendeelemento"]
    Bit "bit" ["bit" "bitnumber" "bitno" "bitoffset" "bitposition" "bitindex" "numerodebit"]
    Mask "mask" ["mask" "mascara" "bitmask"]
    Scale "scale" ["scale" "multiplier" "multiplicador" "multiply" "multiplyby" "mult" "resolution" "res" "resolucion" "accuracy"]
    Divisor "divisor" ["divisor" "divider" "divide" "divideby" "div"]
    Factor "" ["scalefactor" "factor" "scalingfactor" "scaling" "escala" "factordeescala" "gain" "ganancia" "ratio" "coefficient" "coeficiente" "conversion" "conversionfactor" "weight" "times" "magnification"]
    Exponent "exponent" ["exponent" "exponente" "poweroften"]
    Places "decimal_places" ["decimalplaces" "decimalpoint" "decimalpoints" "implieddecimals"]
    Signed "signed" ["signed" "sign" "signo" "consigno"]
    Offset "offset" ["offset" "desplazamiento"]
    Uom "uom" ["uom" "unitofmeasurement" "unitofmeasure"]
    Units "" ["unit" "units" "unidad" "unidades" "unidaddemedida" "engineeringunit" "engineeringunits" "engunit" "engunits" "dataunit" "dbusunit" "eu"]
    Labels "labels" ["labels" "etiquetas"]
    Values "" ["values" "valores" "enum" "enumeration" "states" "estados" "options" "valuemap" "mapping"]
    Range "range" ["range" "rango" "valuerange" "datarange" "settingrange" "limits" "limites"]
    Missing "missing" ["missing" "nan" "nanvalue" "notavailable" "nodisponible" "invalid" "invalidvalue" "navalue"]
    Min "min" ["min" "minimum" "minimo" "minvalue" "valorminimo" "lowlimit"]
    Max "max" ["max" "maximum" "maximo" "maxvalue" "valormaximo" "highlimit"]
    Writable "writable" ["writable" "writeable" "access" "acceso" "rw" "rdwr" "readwrite" "accessmode" "accesstype" "le" "lecturaescritura" "escritura" "write" "permission" "attribute"]
    ReadOnly "read_only" ["readonly" "sololectura"]
    Group "group" ["group" "grupo" "category" "categoria" "section" "seccion" "dispositivo" "device" "equipo" "dbusservicename"]
    Count "count" ["count" "registers" "words" "numberofregisters" "noofregisters" "registercount" "numregisters" "regs" "cnt" "quantity" "qty" "cantidad"
        "numerodeelementos" "numeroderegistros" "registros" "size" "tamano" "length" "len" "longitud" "datalength"]
    Bytes "bytes" ["bytes" "numberofbytes" "bytecount"]
    Decimals "decimals" ["decimals" "decimales" "precision"]
    Ioa "ioa" ["ioa" "informationobjectaddress" "iec104address" "direccioniec104" "direccionioa"]
    CommonAddress "common_address" ["commonaddress" "ca" "casdu" "asduaddress" "direccioncomun"]
    IecType "iec_type" ["iectype" "iec104type" "typeid" "asdutype" "tipoiec" "tipoasdu" "ti"]
    Deadband "deadband" ["deadband" "bandamuerta"]
    CommandIoa "command_ioa" ["commandioa" "ioacomando"]
    Radix "radix" ["codificacion"]
    Enabled "enabled" ["enabled" "extraer" "extract" "habilitado"]
    Bits "" ["cantidaddebits"]
    Negatives "" ["representacionnegativos" "representacionnegativo" "representaciondenegativos"]
    BitCount "bit_count" ["bitcount" "bitlength"]
    Ignored "ignore" []
}

/// A role, and how sure the header makes it: 0 is surest.
pub type Meaning = (Role, usize);

const LEAST_SURE: usize = 100;

pub fn meaning(header: &str) -> Option<Meaning> {
    if header.len() > 80 {
        return None;
    }
    let find = |name: &str| {
        ROLES.iter().find_map(|(role, _, headers)| Some((*role, headers.iter().position(|known| *known == name)?)))
    };
    let whole = plain(header);
    // "Address (hex)", "1. Address", "Size [bytes]".
    let main = plain(header.split(['(', '[']).next().unwrap_or(header));
    let main = main.trim_start_matches(|c: char| c.is_ascii_digit());
    let bare = ["hexadecimal", "decimal", "hex", "dec"]
        .iter()
        .fold(main, |name, radix| name.trim_start_matches(radix).trim_end_matches(radix));
    // "Description / number code", "Modicon address".
    let loosely = || {
        let first =
            find(&plain(header.split('/').next()?)).filter(|(role, _)| matches!(role, Role::Name | Role::Description));
        let is_modbus = ["modic", "modbus", "plc", "logical", "relative", "absolute", "base"]
            .iter()
            .any(|word| bare.starts_with(word));
        first.or((is_modbus && bare.ends_with("address")).then_some((Role::Address, LEAST_SURE)))
    };
    let address = || find(bare).filter(|(role, _)| *role == Role::Address);
    match find(&whole).or_else(|| find(main)).or_else(address).or_else(loosely)? {
        (Role::Count, rank) if whole.contains("byte") => Some((Role::Bytes, rank)),
        (Role::Count, _) if whole.contains("bit") => None,
        found => Some(found),
    }
}

pub fn is_known(header: &str) -> bool {
    meaning(header).is_some()
}

pub fn is_same(header: &str, other: &str) -> bool {
    header.trim().to_lowercase() == other.trim().to_lowercase()
}

/// Reads pairs of a map's own column and a header, in either order.
pub fn explicit(pairs: &[(String, String)]) -> Result<Vec<(String, Role)>, String> {
    let role =
        |name: &str| ROLES.iter().find(|(_, own, _)| !own.is_empty() && *own == name.trim()).map(|(role, ..)| *role);
    let pair = |(first, second): &(String, String)| {
        role(first).map(|role| (second.clone(), role)).or(role(second).map(|role| (first.clone(), role))).ok_or_else(
            || format!("a map has no column \"{first}\"{}", suggestion(first, ROLES.iter().map(|(_, own, _)| *own))),
        )
    };
    pairs.iter().map(pair).collect()
}
