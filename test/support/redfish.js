// A BMC's Redfish service, written from DSP0266 and the ComputerSystem schema, and as strict as they allow.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { text } from 'node:stream/consumers'

export const BMC_USER = 'operator'
export const BMC_PASSWORD = 'bmc-s3cret&/"x'

const SYSTEMS = '/redfish/v1/Systems'
const link = (path) => ({ '@odata.id': path })

const fault = (status, id, Message, registry = 'Base.1.8') => [
  status,
  {
    error: {
      code: 'Base.1.8.GeneralError',
      message: 'See ExtendedInfo.',
      '@Message.ExtendedInfo': [{ MessageId: `${registry}.${id}`, Message }],
    },
  },
]

/** One system. `boots` lists the device of each start, and the rest may be changed by a test. */
export class System {
  power = 'Off'
  override = { BootSourceOverrideEnabled: 'Disabled', BootSourceOverrideTarget: 'None' }
  targets = ['None', 'Pxe', 'Hdd']
  types = ['On', 'ForceOff', 'GracefulShutdown', 'ForceRestart']
  /** Lists its reset types in an ActionInfo resource. */
  actionInfo = false
  /** Takes a boot override only on its settings resource. */
  settings = false
  weakEtag = false
  /** As HPE's: takes no override while it is on, nor for this many tries after. */
  inPost = undefined
  /** Its BootSourceOverrideMode, if it has one, and whether that is `required`, `read-only` or `reset` by an override without it. */
  mode = undefined
  modeIs = undefined
  resets = []
  boots = []
  #version = 1

  constructor(id, fields = {}) {
    Object.assign(this, { path: `${SYSTEMS}/${id}`, serial: `SN-${id}` }, fields)
  }

  answer(method, rest, headers, body) {
    const etag = `${this.weakEtag ? 'W/' : ''}"${this.#version}"`
    if (method === 'GET' && rest === '/ResetInfo')
      return [200, { Parameters: [{ Name: 'ResetType', AllowableValues: this.types }] }]
    if (method === 'GET' && ['', '/Pending'].includes(rest)) return [200, this.#resource(), { etag }]
    if (method === 'POST' && rest === '/Actions/DoReset') return this.#reset(body.ResetType)
    if (method !== 'PATCH' || rest !== (this.settings ? '/Pending' : ''))
      return fault(405, 'OperationNotAllowed', 'The method is not allowed here.')
    if (!headers['if-match']) return fault(428, 'PreconditionRequired', 'If-Match is required.')
    if (headers['if-match'] !== '*' && (this.weakEtag || headers['if-match'] !== etag))
      return fault(412, 'PreconditionFailed', 'The ETag does not match.')
    if (!this.targets.includes(body.Boot?.BootSourceOverrideTarget))
      return fault(400, 'PropertyValueNotInList', 'That boot target is not in the list.')
    if (this.inPost !== undefined && (this.power !== 'Off' || this.inPost-- > 0))
      return fault(400, 'UnableToModifyDuringSystemPOST', undefined, 'iLO.2.15')
    const { BootSourceOverrideMode: mode, ...override } = body.Boot
    if (mode === undefined && this.modeIs === 'required')
      return fault(400, 'PropertyMissing', 'Give the mode.')
    if (mode !== undefined && (this.modeIs === 'read-only' || this.mode === undefined))
      return fault(400, 'PropertyNotWritable', 'The mode is read-only.')
    this.mode = mode ?? (this.modeIs === 'reset' ? 'Legacy' : this.mode)
    this.override = override
    this.#version++
    return [204]
  }

  #resource() {
    const power = this.power
    if (power === 'PoweringOff') this.power = 'Off'
    const allowed = this.actionInfo
      ? { '@Redfish.ActionInfo': `${this.path}/ResetInfo` }
      : { 'ResetType@Redfish.AllowableValues': this.types }
    return {
      ...link(this.path),
      '@odata.type': '#ComputerSystem.v1_13_0.ComputerSystem',
      SerialNumber: this.serial,
      PowerState: power,
      Boot: {
        ...this.override,
        BootSourceOverrideMode: this.mode,
        'BootSourceOverrideTarget@Redfish.AllowableValues': this.targets,
      },
      Actions: { '#ComputerSystem.Reset': { target: `${this.path}/Actions/DoReset`, ...allowed } },
      ...(this.settings && { '@Redfish.Settings': { SettingsObject: link(`${this.path}/Pending`) } }),
    }
  }

  #reset(type) {
    if (!this.types.includes(type))
      return fault(400, 'ActionParameterValueNotInList', `${type} is not in the list.`)
    if (this.power !== (type === 'On' ? 'Off' : 'On'))
      return fault(409, 'ResourceInUse', `It is ${this.power}.`)
    this.resets.push(type)
    this.power = /Off|Shutdown/.test(type) ? 'PoweringOff' : 'On'
    if (this.power !== 'On') return [204]
    const { BootSourceOverrideEnabled: enabled, BootSourceOverrideTarget: target } = this.override
    this.boots.push(enabled === 'Disabled' ? 'Hdd' : target)
    if (enabled === 'Once') this.override = { ...this.override, BootSourceOverrideEnabled: 'Disabled' }
    return [204]
  }
}

/** On a free port of loopback. `intercept` may answer a request first. */
export async function startBmc(t, { systems = [new System('1')], tls, intercept } = {}) {
  const requests = []
  const answer = ({ method, url, headers }, body) => {
    if (url === '/redfish/v1/')
      return [200, { ...link(url), RedfishVersion: '1.13.0', Systems: link(SYSTEMS) }]
    if (headers.authorization !== `Basic ${btoa(`${BMC_USER}:${BMC_PASSWORD}`)}`)
      return fault(401, 'NoValidSession', 'There is no valid session.')
    if (method !== 'GET' && headers['content-type'] !== 'application/json')
      return fault(415, 'HeaderInvalid', 'Send JSON.')
    if (method !== 'GET' && !headers['content-length']) return fault(411, 'HeaderMissing', 'Send a length.')
    if (url === SYSTEMS) return [200, { Members: systems.map(({ path }) => link(path)) }]
    const system = systems.find(({ path }) => `${url}/`.startsWith(`${path}/`))
    return (
      system?.answer(method, url.slice(system.path.length), headers, body && JSON.parse(body)) ??
      fault(404, 'ResourceMissingAtURI', 'There is no such resource.')
    )
  }
  const handle = async (request, response) => {
    requests.push(`${request.method} ${request.url}`)
    const [status, body, headers] = intercept?.(request) ?? answer(request, await text(request))
    response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body))
  }
  const server = (tls ? createSecureServer(tls, handle) : createServer(handle)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  t.teardown(() => server.close())
  return {
    url: `http${tls ? 's' : ''}://127.0.0.1:${server.address().port}`,
    system: systems[0],
    requests,
    server,
  }
}

/** The lines of config/zygote.yml that give every controller these credentials. */
export const BMC_ACCESS = `bmc: ${JSON.stringify({ username: BMC_USER, password: BMC_PASSWORD })}\n`
