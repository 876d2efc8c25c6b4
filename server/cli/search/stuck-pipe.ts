/** The descriptor on which a job's watchdog tells the command that the job cannot even be interrupted. */
export const STUCK_PIPE = 4;
